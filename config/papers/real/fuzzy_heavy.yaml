# Fuzzy HEAVY-r on the CAC 40, and the paper's two sampling rates on other markets' minute bars.
# docs/papers/README.md says how to get the files.
assets:
  cac40: &cac40
    daily: {path: resources/reference/realised/mdsv_cac40.csv, units: percent}
  cac40_paper: {<<: *cac40, start: 2017-11-06, end: 2020-10-09} # 744 returns
  sp500:
    bars: resources/reference/bars/HISTDATA_COM_ASCII_SPXUSD_M1*.zip
    calendar: XNYS
    sampling: [5min, 1min]
  gold: &round_the_clock
    bars: resources/reference/bars/HISTDATA_COM_ASCII_XAUUSD_M1*.zip
    timezone: America/New_York
    session: {open: "18:00", close: "17:00"}
    sampling: [5min, 1min]
  brent: {<<: *round_the_clock, bars: resources/reference/bars/HISTDATA_COM_ASCII_BCOUSD_M1*.zip}

models:
  garch: {kind: garch, mean: zero}
  fuzzy_garch: {kind: fuzzy_garch, rules: 3}
  shrunk_garch: {kind: fuzzy_garch, shrink: auto}
  heavy: {kind: heavy}
  fuzzy_heavy: {kind: fuzzy_heavy, rules: 3}
  shrunk_heavy: {kind: fuzzy_heavy, shrink: auto}
  fuzzy_heavy_gap: {kind: fuzzy_heavy, rules: gap}
  heavy_1min: {kind: heavy, measure: rv_1min}
  fuzzy_heavy_1min: {kind: fuzzy_heavy, rules: 3, measure: rv_1min}

windows:
  first700: {kind: fixed, length: 700}
  rolling: {kind: rolling, length: 700, refit_every: 252}
  first450: {kind: fixed, length: 450}

studies:
  fuzzy_heavy:
    title: Do fuzzy rules improve HEAVY and GARCH?
    assets: [cac40_paper]
    models: [garch, fuzzy_garch, shrunk_garch, heavy, fuzzy_heavy, shrunk_heavy, fuzzy_heavy_gap]
    windows: [first700]
    proxy: rv
  fuzzy_heavy_rolling:
    title: The same over 19 years
    assets: [cac40]
    models: [garch, fuzzy_garch, shrunk_garch, heavy, fuzzy_heavy, shrunk_heavy]
    windows: [rolling]
    proxy: rv
  fuzzy_heavy_bars:
    title: Does the sampling rate matter?
    assets: [sp500, gold, brent]
    models: [garch, heavy, fuzzy_heavy, heavy_1min, fuzzy_heavy_1min]
    windows: [first450]
    proxy: rv
