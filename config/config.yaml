# yaml-language-server: $schema=volflow.schema.json
# The demo: the S&P 500, a universe, a portfolio, five papers at quick settings, and a race of many
# models. Real daily prices come with `arch` and ticks are simulated, so nothing is downloaded.
# config/papers/ has each paper at full size, and volflow's config/README.md describes every key.
#
# To use your own data:
#   1. Run `volflow inspect FILE`, and paste the lines that it prints under `assets`.
#   2. Name that asset in a study, and delete the studies and assets that you do not want.
seed: 0

assets:
  # mine: {daily: resources/my_prices.csv}
  sp500:
    daily: resources/demo/sp500.csv
    series: # side series become daily columns
      iv: {path: resources/demo/vix.csv, units: percent}
  wti:
    daily: resources/demo/wti.csv # a path, a glob, or a mapping of hints
    end: 2003-08-19 # as many days as the outlier-squeezing paper has
    returns: simple
  nasdaq: {daily: resources/demo/nasdaq.csv, start: 2012-01-03, end: 2014-12-31}
  market:
    simulated: true
    trades: resources/simulated/trades.csv
    quotes: resources/simulated/quotes.csv
    options: resources/simulated/options.csv
    series: {rate_1d: resources/simulated/rate_1d.csv}
    timezone: America/New_York
    session: {open: "09:30", close: "16:00"}
    sampling: [5min, 1min]

universes: # many instruments in one entry: here, a file with a column of closes for each
  markets: {daily: resources/demo/markets.csv, start: 2012-01-01}

models:
  global: {kind: har_global} # start here: from daily bars, or from closes alone
  global_rv: {kind: har_global, target: rv} # the same, where there is a realised measure
  garch: {kind: garch}
  gjr_t: {kind: gjr, dist: t}
  egarch: {kind: egarch}
  riskmetrics: {kind: ewma}
  heavy: {kind: heavy}
  realised_garch: {kind: realised_garch, target: rv}
  har: {kind: har}
  log_har: {kind: har, log: true, leverage: true}
  combination: {kind: combination}
  last_rv: {kind: naive}

  unadjusted: {kind: garch, mean: ar1, stationary: false}
  squeeze_4: {kind: garch, mean: ar1, stationary: false, squeeze: 4}
  squeeze_3: {kind: garch, mean: ar1, stationary: false, squeeze: 3}
  squeeze_2.5: {kind: garch, mean: ar1, stationary: false, squeeze: 2.5}

  liq_garch: {kind: liq_garch}
  last_variance: {kind: naive, target: rolling_variance}

  fuzzy_garch: {kind: fuzzy_garch}
  fuzzy_heavy: {kind: fuzzy_heavy}
  fuzzy_heavy_1min: {kind: fuzzy_heavy, measure: rv_1min}

  har_sqrt: {kind: har, sqrt: true}
  arma_garch: {kind: arma_garch, transform: sqrt}
  stepwise:
    kind: stepwise
    transform: sqrt
    features: &conditions
      [sqrt(rv), lag1(sqrt(rv)), lag2(sqrt(rv)), squared_return, high - low, volume, n_trades,
       mean_spread, iv, lag1(iv), rate_1d]
  gp: {kind: gp, transform: sqrt, features: *conditions, population: 2000, generations: 20, runs: 3}

  zero: {kind: zero}
  best_linear: {kind: best_linear, validation: 128}
  svr_grid: {kind: svr, tuner: grid, validation: 128}
  svr_krill: {kind: svr, tuner: krill, validation: 128}

windows:
  roll500: {kind: rolling, length: 500}
  ahead: {kind: rolling, length: 500, refit_every: 5, horizons: [1, 5, 22], interval: 0.9}
  quarterly: {kind: rolling, length: 400, refit_every: 63}
  next_year: {kind: yearly, fit: previous, start: 2009-01-01}
  first700: {kind: fixed, length: 700}
  year2014: {kind: fixed, train_end: 2013-12-31}

studies:
  sp500:
    title: Volatility and value at risk of the S&P 500
    assets: [sp500]
    models: [global, garch, gjr_t, riskmetrics]
    benchmark: garch
    windows: [ahead]
    span: period # score the mean over each horizon's days, not its last day alone
    periods: {crisis: [2008-09-01, 2009-03-31], calm: [2012-01-01, 2017-12-31]}
    risk: {levels: [0.01, 0.05]}
  markets:
    title: Which model wins across a universe?
    assets: [markets]
    models: [global, garch, gjr_t, riskmetrics]
    benchmark: garch
    windows: [ahead]
    span: period
    risk: {levels: [0.01], horizons: [1, 5]}
  outlier_squeezing:
    title: Does squeezing outliers improve GARCH forecasts?
    assets: [wti]
    models: [unadjusted, squeeze_4, squeeze_3, squeeze_2.5]
    windows: [roll500]
    demean: true
    scale: volatility
    criteria: all
  liq_garch:
    title: Does liquidity improve forecasts of the 21-day variance?
    assets: [sp500]
    models: [garch, liq_garch, last_variance]
    windows: [next_year]
    proxy: rolling_variance
  fuzzy_heavy:
    title: Do fuzzy rules improve HEAVY and GARCH?
    assets: [market]
    models: [garch, heavy, fuzzy_garch, fuzzy_heavy, fuzzy_heavy_1min]
    windows: [first700]
    proxy: rv
  gp_realised_volatility:
    title: Does genetic programming forecast realised volatility better?
    assets: [market]
    models: [har_sqrt, arma_garch, stepwise, gp]
    windows: [quarterly]
    scale: volatility
  krill_herd_svr:
    title: Can a tuned nu-SVR forecast daily returns?
    assets: [nasdaq]
    models: [zero, best_linear, svr_grid, svr_krill]
    windows: [year2014]
    trading: {cost_per_trade: 0.0001, leverage: parkinson}
  race:
    title: All the volatility models on the simulated market
    assets: [market]
    models:
      [global_rv, har, log_har, combination, last_rv, garch, gjr_t, egarch, riskmetrics, heavy,
       realised_garch, arma_garch, stepwise, gp, fuzzy_garch, fuzzy_heavy]
    windows: [quarterly]
    proxy: rv # the daily column that forecasts are scored against
    benchmark: har

portfolios:
  book:
    title: The risk of a portfolio of stocks and oil
    assets: [markets]
    weights: {sp500: 0.5, nasdaq: 0.3, wti: 0.2} # or `equal`, or a file
    variance: gjr_t
    window: ahead
    correlations: [dcc, ccc, ewma]
