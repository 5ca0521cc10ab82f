"""What following the sign of a return forecast would have earned."""

import numpy as np
import polars as pl

from volflow.backtest.run import run
from volflow.config.models.har import Har
from volflow.config.trading import Trading
from volflow.config.windows import Expanding

BUY_AND_HOLD = "buy and hold"  # no model's name can hold a space
_HAR_WINDOW = Expanding(length=126, refit_every=21)
_FEWEST_CHANGES = 60


def har_leverage(daily: pl.DataFrame, measure: str, on: str = "falls") -> pl.DataFrame:
    """Return `date` and `leverage`, from log-HAR's forecast of the change in volatility.

    `on` says which changes get the most leverage: `falls` or `rises`.
    """
    forecasts = run(daily, Har(target=measure, log=True), _HAR_WINDOW).forecasts
    today = daily.select(origin="date", today=measure)
    rise = pl.col("forecast").sqrt() - pl.col("today").sqrt()
    changes = forecasts.join(today, on="origin", maintain_order="left").select(
        "date", change=rise if on == "falls" else -rise
    )
    return leverage_bands(changes.drop_nulls())


def leverage_bands(changes: pl.DataFrame) -> pl.DataFrame:
    """Cut at the mean, and 1 and 2 deviations either side: 2.5 in the lowest band, down to 0.

    Each month takes its mean and deviation from the six months before. Until those hold 60
    changes, leverage is 1.
    """
    month = changes["date"].to_numpy().astype("datetime64[M]")
    change, leverage = changes["change"].to_numpy(), np.ones(len(changes))
    for each in np.unique(month):
        past = change[(month < each) & (month >= each - np.timedelta64(6, "M"))]
        if len(past) >= _FEWEST_CHANGES:
            cuts = past.mean() + past.std(ddof=1) * np.arange(-2, 3)
            leverage[month == each] = 2.5 - 0.5 * np.searchsorted(cuts, change[month == each])
    return changes.select("date", leverage=leverage)


def trade(days: pl.DataFrame, settings: Trading, expense: float, year: float) -> pl.DataFrame:
    """Add `traded`, `net` and `days_per_year` to consecutive `position` and simple `return`."""
    size = pl.col("position").abs()
    traded = (pl.col("position") - pl.col("position").shift(fill_value=0)).abs()
    carrying = expense * size + settings.borrowing_rate * (size - 1).clip(0)
    net = pl.col("position") * pl.col("return") - carrying / year - settings.cost_per_trade * traded
    return days.with_columns(traded=traded, net=net, days_per_year=pl.lit(year, pl.Float64))


def equity() -> pl.Expr:
    return (1 + pl.col("net")).clip(0).cum_prod()


def performance() -> dict[str, pl.Expr]:
    """The measures of one strategy's days."""
    net, year = pl.col("net"), pl.col("days_per_year").first()
    return {
        "n": pl.len(),
        "annualised_return": year * net.mean(),
        "information_ratio": pl.when(net.std() > 0).then(year.sqrt() * net.mean() / net.std()),
        "max_drawdown": (1 - equity() / equity().cum_max().clip(1)).max(),
        "turnover": year * pl.col("traded").mean(),
        "days_per_year": year,
    }
