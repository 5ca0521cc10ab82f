# Ding, Zhang and Duygun, "Modeling Price Volatility based on a Genetic Programming Approach", at the
# paper's settings and dates, on WTI spot prices. The search takes half an hour. For a quick one:
#   snakemake --cores 2 --configfile config/papers/liq_garch.yaml config/papers/quick/liq_garch.yaml
assets:
  wti: {daily: resources/demo/wti.csv, start: 2000-01-01, end: 2017-11-30}

models:
  garch: {kind: garch}
  liq_garch: {kind: liq_garch}
  naive: {kind: naive, target: rolling_variance}
  search: # the search that the paper's formula came from
    kind: gp
    target: rolling_variance
    features: [roll_liquidity^2, squared_return, rolling_variance]
    functions: [add, sub, mul]
    population: 10000
    generations: 100
    runs: 50
    keep: best
    crossover: 0.8
    mutation: 0.1
    max_length: 1000
    max_depth: 17
    non_negative: true
    linear_scaling: false

windows:
  full: {kind: full}
  same_year: {kind: yearly, fit: same, end: 2008-12-31}
  next_year: {kind: yearly, fit: previous, start: 2009-01-01}

studies:
  liq_garch:
    title: Does liquidity improve forecasts of the 21-day variance?
    models: [garch, liq_garch, naive]
    proxy: rolling_variance
  liq_garch_next_day:
    title: The same forecasts, against the next day's squared return
    models: [garch, liq_garch, naive]
    proxy: squared_return
  liq_garch_search:
    title: The search behind LIQ-GARCH
    windows: [full]
    proxy: rolling_variance
    benchmark: naive
