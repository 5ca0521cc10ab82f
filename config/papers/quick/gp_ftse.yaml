# Give this after ../real/gp_realised_volatility.yaml, for a quick study of the FTSE 100.
models:
  gp: {population: 2000, generations: 20, runs: 3}
studies:
  gp_realised_volatility: {assets: [ftse]}
