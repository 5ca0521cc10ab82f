# Fitted on public copies of these data, whose makers keep their rights:
# - 19 stock indices' realised variances, 2000-2021: the Oxford-Man Institute's realized library
#   (Heber, Lunde, Shephard and Sheppard), through github.com/abdoulmaoude/MDSV.
# - Returns of 30 Dow Jones stocks, 1987-2009: Ghalanos's R package rugarch.
# - Daily and hourly bars of stocks, indices, currencies, coins and gold, 1995-2023, from these
#   GitHub repositories: szrlee/Stock-Time-Series-Analysis, ejtraderLabs/historical-data,
#   TheSnowGuru/Stocks-Futures-Financial-Time-series-Tick-Bar-Data, hodacnghia/Graduation-thesis,
#   seferlab/cccwg, pierreschadler/Masters-Thesis-Forecasting-daily-volatility-using-composite-dataset.
# - Cboe's volatility indices VIX and GVZ.

# Paths are relative to the folder of reference data. docs/har-global.md has the command.
universes:
  dow: {daily: panels/dji30_returns.csv}
  bars: {daily: panels/ohlc.parquet, exclude: [nasdaq, XAUUSD]}
  indices: {daily: panels/rv_indices.parquet, exclude: [sp500, dji, nasdaq]}
  currencies_and_coins: {daily: panels/rv_fx_crypto.parquet, exclude: [XAUUSD]}
  us_bars:
    daily: panels/ohlc.parquet
    members: [nasdaq]
    series: &vix {iv: {path: series/VIX_History.csv, units: percent}}
  us_indices: {daily: panels/rv_indices.parquet, members: [sp500, dji, nasdaq], series: *vix}
  gold_bars:
    daily: panels/ohlc.parquet
    members: [XAUUSD]
    series: &gvz {iv: {path: series/GVZCLS.csv, units: percent}}
  gold: {daily: panels/rv_fx_crypto.parquet, members: [XAUUSD], series: *gvz}
