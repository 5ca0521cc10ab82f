# Krill Herd nu-SVR on the paper's ETFs and dates. docs/papers/README.md says how to get the files.
assets:
  uso: {daily: resources/reference/daily/USO.csv, <<: &dates {start: 2012-01-03, end: 2014-12-31}}
  gld: {daily: resources/reference/daily/GLD.csv, <<: *dates}
  slv: {daily: resources/reference/daily/SLV.csv, <<: *dates}
  uso_to_2013: {daily: resources/reference/daily/USO.csv, <<: &early {start: 2012-01-03, end: 2013-12-31}}
  gld_to_2013: {daily: resources/reference/daily/GLD.csv, <<: *early}
  slv_to_2013: {daily: resources/reference/daily/SLV.csv, <<: *early}

models: # the last 128 of the 502 days to 2013-12-31 are the validation days
  zero: {kind: zero}
  best_linear: {kind: best_linear, validation: 128}
  svr_grid: {kind: svr, tuner: grid, validation: 128}
  svr_cv: {kind: svr, tuner: cv, validation: 128}
  svr_krill: {kind: svr, tuner: krill, validation: 128, population: 75}

windows:
  year2014: {kind: fixed, train_end: 2013-12-31}
  in_sample: {kind: full}
  quarterly: {kind: rolling, length: 502, refit_every: 63}

studies:
  krill_herd_svr: &main
    title: Can a tuned nu-SVR forecast daily returns?
    assets: [uso, gld, slv]
    windows: [year2014]
    trading: &trading
      expense_ratio: {uso: 0.0045, gld: 0.004, slv: 0.005}
      leverage: parkinson
      leverage_on: rises # as the paper words its rule
  krill_herd_svr_falls:
    <<: *main
    title: The same, with most leverage where volatility is forecast to fall
    models: [zero, svr_krill]
    trading: {<<: *trading, leverage_on: falls}
  krill_herd_svr_rolling:
    <<: *main
    title: The same, refitted every quarter
    models: [zero, svr_krill]
    windows: [quarterly]
  krill_herd_svr_in_sample:
    title: The same models on the days that they were fitted to
    assets: [uso_to_2013, gld_to_2013, slv_to_2013]
    windows: [in_sample]
    trading: {}
