# Give this after ../liq_garch.yaml, which it changes.
models:
  search: {population: 1000, generations: 20, runs: 3}
