- {population: 60, generations: 2, runs: 1}
- population: 60
  generations: 1
  runs: 1
  features: [log(rv), neg(return)]
  optional_features: [volume, iv]
  transform: log
  loss: qlike
  validation: 0.2
- {preset: forecast, population: 60, generations: 1, runs: 2, terms: 1}
