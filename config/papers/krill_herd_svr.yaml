# Stasinakis, Sermpinis, Psaradellis and Verousis, "Krill Herd Support Vector Regression and
# Heterogeneous Autoregressive Leverage", at the paper's settings and dates, on the S&P 500 index.
# real/krill_herd_svr.yaml has its ETFs. `leverage_on: rises` is the rule as the paper words it.
assets:
  sp500: {daily: resources/demo/sp500.csv, start: 2012-01-03, end: 2014-12-31}
  sp500_to_2013: {daily: resources/demo/sp500.csv, start: 2012-01-03, end: 2013-12-31}

models: # the last 128 of the 502 days to 2013-12-31 are the validation days
  zero: {kind: zero}
  best_linear: {kind: best_linear, validation: 128}
  svr_grid: {kind: svr, tuner: grid, validation: 128}
  svr_cv: {kind: svr, tuner: cv, validation: 128}
  svr_krill: {kind: svr, tuner: krill, validation: 128, population: 75}

windows:
  year2014: {kind: fixed, train_end: 2013-12-31}
  in_sample: {kind: full}
  monthly: {kind: rolling, length: 502, refit_every: 21}

studies:
  krill_herd_svr:
    title: Can a tuned nu-SVR forecast daily returns?
    assets: [sp500]
    windows: [year2014]
    trading: {leverage: parkinson, leverage_on: rises}
  krill_herd_svr_in_sample:
    title: The same models on the days that they were fitted to
    assets: [sp500_to_2013]
    windows: [in_sample]
    trading: {}
  krill_herd_svr_rolling:
    title: The same models, refitted every month
    assets: [sp500]
    models: [zero, best_linear, svr_krill]
    windows: [monthly]
    trading: {leverage: parkinson, leverage_on: rises}
