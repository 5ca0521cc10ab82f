# The study that made the results beside this file, from simulated prices.
assets:
  a: {daily: simulated.csv, simulated: true}
models:
  garch: {kind: garch, dist: t}
  har: {kind: har}
windows:
  w: {kind: rolling, length: 100, refit_every: 10, horizons: [1, 2]}
studies:
  s: {proxy: rv, benchmark: har, risk: {}}
