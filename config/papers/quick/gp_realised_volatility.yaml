# Give this after ../gp_realised_volatility.yaml, which it changes.
models:
  gp: {population: 2000, generations: 20, runs: 3}
