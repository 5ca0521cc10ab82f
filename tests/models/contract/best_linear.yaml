# The rate of change is a ratio of prices, so it does not scale with log returns.
- {max_order: 3, predictors: [sma, ema, ar, arma]}
