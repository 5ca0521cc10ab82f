# The demo: real daily prices that come with the `arch` package, so nothing is downloaded.
# Every key is described in volflow's config/README.md.
seed: 0

assets:
  # To use your own data, run `volflow inspect FILE` and paste the lines that it prints here.
  # Then name the asset in a study below.
  wti:
    daily: resources/demo/wti.csv # a path, a glob, or a mapping of hints
    end: 2003-08-19 # as many days as the outlier-squeezing paper has
    returns: simple
  sp500:
    daily: resources/demo/sp500.csv
    series: # side series become daily columns
      iv: {path: resources/demo/vix.csv, units: percent}
  nasdaq:
    daily: resources/demo/nasdaq.csv

models:
  unadjusted: {kind: garch, mean: ar1, stationary: false}
  squeeze_4: {kind: garch, mean: ar1, stationary: false, squeeze: 4}
  squeeze_3: {kind: garch, mean: ar1, stationary: false, squeeze: 3}
  squeeze_2.5: {kind: garch, mean: ar1, stationary: false, squeeze: 2.5}

  garch: {kind: garch}
  gjr_t: {kind: gjr, dist: t}
  riskmetrics: {kind: ewma, decay: 0.94}
  window_mean: {kind: mean, target: variance}

windows:
  roll500: {kind: rolling, length: 500}
  roll1000: {kind: rolling, length: 1000, refit_every: 5}

studies:
  outlier_squeezing:
    title: Does squeezing outliers improve GARCH forecasts?
    assets: [wti]
    models: [unadjusted, squeeze_4, squeeze_3, squeeze_2.5]
    windows: [roll500]
    proxy: squared_return # the daily column that forecasts are scored against
    demean: true
    scale: volatility
    benchmark: unadjusted
  indices:
    title: GARCH models against simple averages on stock indices
    assets: [sp500, nasdaq]
    models: [garch, gjr_t, riskmetrics, window_mean]
    windows: [roll1000]
    benchmark: garch
