# Genetic programming for realised volatility from market conditions, at the paper's settings: half
# a year to start from, then a new search every day for 129 days. Its FTSE 100 futures and options
# ticks are not public, so this runs on the SIMULATED market, which has every feature. With your own
# asset, features that it lacks are listed as missing. This takes over an hour. For minutes:
#   snakemake --cores 2 --configfile config/papers/gp_realised_volatility.yaml \
#     config/papers/quick/gp_realised_volatility.yaml
assets:
  market:
    simulated: true
    trades: resources/simulated/trades.csv
    quotes: resources/simulated/quotes.csv
    options: resources/simulated/options.csv
    series:
      rate_1d: resources/simulated/rate_1d.csv
      rate_1w: resources/simulated/rate_1w.csv
      rate_6m: resources/simulated/rate_6m.csv
    timezone: America/New_York
    session: {open: "09:30", close: "16:00"}
    start: 2022-01-03
    end: 2022-12-28

models:
  har: {kind: har, target: rv_weighted, lags: [1, 5, 21], sqrt: true}
  arma_garch: {kind: arma_garch, target: rv_weighted, transform: sqrt}
  stepwise:
    kind: stepwise
    <<: &conditions
      target: rv_weighted
      transform: sqrt # fit the volatility
      features:
        - sqrt(rv_weighted)
        - lag1(sqrt(rv_weighted))
        - lag2(sqrt(rv_weighted))
        - lag3(sqrt(rv_weighted))
        - lag4(sqrt(rv_weighted))
        - rv_weighted
        - squared_return
      optional_features:
        [abs(open - close), high - low, volume, mean_volume_5min, n_trades, mean_duration,
         mean_spread_price, max_spread_price, iv, lag1(iv), lag2(iv), lag3(iv), lag4(iv),
         rate_1d, rate_1w, rate_6m]
  gp:
    kind: gp
    <<: *conditions
    population: 50000
    generations: 50
    runs: 10
    max_depth: 6
    linear_scaling: false
  together: {kind: combination, members: [gp, har, arma_garch, stepwise]}

windows:
  daily: {kind: expanding, length: 129}

studies:
  gp_realised_volatility:
    title: Does genetic programming forecast realised volatility better?
    scale: volatility
    benchmark: har
    criteria: all
