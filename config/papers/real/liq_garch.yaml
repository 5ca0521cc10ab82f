# LIQ-GARCH on the paper's three markets. docs/papers/README.md says how to get the files.
# The search takes long at this size: give ../quick/liq_garch.yaml after this file to shorten it.
assets:
  wti:
    daily: {path: resources/reference/daily/PET_PRI_FUT_S1_D.xls, sheet: Data 1, columns: {close: RCLC1}}
    <<: &dates {start: 2000-01-01, end: 2017-11-30}
  baltic_dry: {daily: resources/reference/daily/BDI_1985_2021.csv, <<: *dates}
  crb: {daily: resources/reference/daily/crb_daily_2017_2023.csv}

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
  any_same_year: {kind: yearly, fit: same} # the CRB file has none of the paper's years
  any_next_year: {kind: yearly, fit: previous}

studies:
  liq_garch: &main
    title: Does liquidity improve forecasts of the 21-day variance?
    assets: [wti, baltic_dry]
    models: [garch, liq_garch, naive]
    windows: [full, same_year, next_year]
    proxy: rolling_variance
  liq_garch_crb: {<<: *main, assets: [crb], windows: [full, any_same_year, any_next_year]}
  liq_garch_next_day:
    <<: *main
    title: The same forecasts, against the next day's squared return
    proxy: squared_return
  liq_garch_search:
    title: The search behind LIQ-GARCH
    assets: [wti]
    models: [naive, liq_garch, search]
    windows: [full]
