# The project that made the results beside this file, from simulated prices.
assets:
  a: {daily: simulated.csv, simulated: true}
universes:
  u: {daily: simulated_members.csv, simulated: true}
models:
  garch: {kind: garch}
  global: {kind: har_global}
windows:
  w: {kind: rolling, length: 100, refit_every: 10, horizons: [1, 2], interval: 0.9}
studies:
  s: {assets: [a], benchmark: garch, span: period, risk: {levels: [0.05]}}
  t: {assets: [u], risk: {levels: [0.05], horizons: [1, 2], tails: [lower, upper], paths: 1000}}
portfolios:
  p: {assets: [u], variance: garch, correlations: [ccc, ewma], levels: [0.05]}
