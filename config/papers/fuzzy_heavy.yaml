# Bakkali, El Merzguioui and Akharif, "Forecasting Stock Returns with Fuzzy HEAVY-r Model using
# Genetic Algorithm", at the paper's settings: 700 days to fit and 44 to test. The paper's CAC 40
# minute bars are not public, so this runs on the SIMULATED market. For your own bars, replace the
# asset with the lines that `volflow inspect FILE` prints, and keep `sampling`.
assets:
  market:
    simulated: true
    trades: resources/simulated/trades.csv
    timezone: America/New_York
    session: {open: "09:30", close: "16:00"}
    sampling: [5min, 1min]
    end: 2023-11-10 # 744 returns

models:
  garch: {kind: garch, mean: zero}
  heavy_5min: {kind: heavy, measure: rv_5min}
  heavy_1min: {kind: heavy, measure: rv_1min}
  fuzzy_garch: {kind: fuzzy_garch, rules: 3}
  fuzzy_heavy_5min: {kind: fuzzy_heavy, rules: 3, measure: rv_5min}
  fuzzy_heavy_1min: {kind: fuzzy_heavy, rules: 3, measure: rv_1min}
  fuzzy_heavy_gap: {kind: fuzzy_heavy, rules: gap, measure: rv_5min}

windows:
  first700: {kind: fixed, length: 700}
  # 44 days settle little. With years of data, use 700 here too.
  rolling: {kind: rolling, length: 350, refit_every: 21}

studies:
  fuzzy_heavy:
    title: Do fuzzy rules improve HEAVY and GARCH?
    proxy: rv
    benchmark: garch
