# Thirty Dow stocks, 1987 to 2009: which model of correlations wins, on two kinds of margin?
# docs/portfolios.md has the results, and says how to get the file.
universes:
  dow: {daily: resources/reference/panels/dji30_returns.csv}

models:
  global: {kind: har_global}
  gjr_t: {kind: gjr, dist: t}

windows:
  roll1000: {kind: rolling, length: 1000, refit_every: 21, horizons: [1, 10]}

portfolios:
  dow_global: &dow
    title: Thirty Dow stocks, with variances by har_global
    variance: global
    correlations: [dcc, adcc, ccc, ewma]
  dow_gjr: {<<: *dow, title: "Thirty Dow stocks, with variances by GJR-t", variance: gjr_t}
