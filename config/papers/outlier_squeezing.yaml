# Watkins and McAleer, "Forecasting Commodity Market Volatility in the Presence of Extreme
# Observations", at the paper's settings. The paper's aluminium futures are not public, so this
# runs on as many days of WTI crude oil. To use your own prices, change `daily` and drop `end`.
assets:
  wti:
    daily: resources/demo/wti.csv
    end: 2003-08-19 # 4,458 returns: 3,958 forecasts after the first window
    returns: simple

models:
  unadjusted: {kind: garch, mean: ar1, stationary: false}
  squeeze_4: {kind: garch, mean: ar1, stationary: false, squeeze: 4}
  squeeze_3: {kind: garch, mean: ar1, stationary: false, squeeze: 3}
  squeeze_2.5: {kind: garch, mean: ar1, stationary: false, squeeze: 2.5}

windows:
  roll500: {kind: rolling, length: 500}

studies:
  outlier_squeezing:
    title: Does squeezing outliers improve GARCH forecasts?
    proxy: squared_return
    demean: true
    scale: volatility
    benchmark: unadjusted
    criteria: all
