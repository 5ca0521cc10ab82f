# GP for realised volatility on real data, at the paper's settings. docs/papers/README.md says how
# to get the files. This takes about an hour of one core. To shorten it, give
# ../quick/gp_realised_volatility.yaml after this file. ../quick/gp_ftse.yaml does so for the FTSE.
assets:
  sp500: # no volume or quotes
    bars: resources/reference/bars/HISTDATA_COM_ASCII_SPXUSD_M1*.zip
    calendar: XNYS
    series:
      iv: {path: resources/reference/series/VIX_History.csv, units: percent}
      rate_1m: {path: resources/reference/series/USD1MTD156N.csv, units: percent}
      rate_3m: {path: resources/reference/series/USD3MTD156N.csv, units: percent}
    start: 2019-01-01
    end: 2019-10-18 # where the LIBOR files end
  ftse: # the paper's market and year, with only RV and returns, so the plain RV is the target
    daily: {path: resources/reference/realised/mdsv_ftse.csv, units: percent, columns: {rv_weighted: rv}}
    start: 2004-01-01
    end: 2004-12-31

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
         rate_1m, rate_3m]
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
    assets: [sp500]
    scale: volatility
    benchmark: har
    criteria: all
