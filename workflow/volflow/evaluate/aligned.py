"""Line forecasts up with their outcomes, on the days that all models have."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from volflow.arrays import Floats
from volflow.config.studies import Scoring
from volflow.errors import VolflowError, suggest


class Candidate(NamedTuple):
    forecasts: pl.DataFrame
    observed: str
    """The daily column that the model forecasts."""
    dist: str = "normal"
    """The density of its returns, whose `nu` and `skew` are then columns of `forecasts`."""


@dataclass(frozen=True)
class Aligned:
    """The forecasts of one asset, window and horizon. Variances stay variances here."""

    horizon: int
    dates: pl.Series
    outcome: Floats
    forecasts: dict[str, Floats]
    """By model. A model without a single forecast is left out, so that the rest can be compared."""
    dropped: int
    """Days that some model forecasts but that cannot be scored for all."""
    rescaled: tuple[str, ...]
    """Models whose forecasts were carried from their target's hours to the proxy's."""
    signed: bool
    """Whether the proxy can be negative, as returns can."""


def align(
    daily: pl.DataFrame,
    candidates: Mapping[str, Candidate],
    scoring: Scoring,
    horizon: int,
    open_to_close: Collection[str] = (),
) -> Aligned:
    """`open_to_close` names the daily columns that leave out the hours when the market is shut."""
    proxy = str(scoring.proxy)
    if proxy not in daily.columns or not daily[proxy].dtype.is_numeric():
        raise VolflowError(
            f"the proxy '{proxy}' is no numeric daily column. {suggest(proxy, daily.columns)}"
        )
    dated = {
        name: own.filter((own["horizon"] == horizon) & own["date"].is_not_null())
        for name, (own, *_) in candidates.items()
    }
    offered = pl.concat([table["date"] for table in dated.values()]).n_unique()
    dated = {name: table for name, table in dated.items() if table["forecast"].count()}
    rescaled = tuple(
        name
        for name in dated
        if (candidates[name].observed in open_to_close) != (proxy in open_to_close)
    )
    table = daily.select("date", outcome=pl.col(proxy).cast(pl.Float64))
    if scoring.demean and dated:
        table = _demeaned(daily, dated.get(str(scoring.benchmark), next(iter(dated.values()))))
    for index, (name, own) in enumerate(dated.items()):
        values = on_hours_of(proxy, daily, own, candidates[name].observed, open_to_close)
        table = table.join(pl.DataFrame({"date": own["date"], str(index): values}), on="date")
    table = table.filter(pl.all_horizontal(pl.exclude("date").is_finite())).sort("date")
    table = table if dated else table.clear()
    signed = proxy == "return" or bool((daily[proxy] < 0).any())
    if signed and scoring.scale == "volatility":
        raise VolflowError(f"the proxy '{proxy}' has negative values. Remove `scale: volatility`.")
    return Aligned(
        horizon,
        table["date"],
        table["outcome"].to_numpy(),
        {name: table[str(index)].to_numpy() for index, name in enumerate(dated)},
        offered - len(table),
        rescaled,
        signed,
    )


def on_hours_of(
    column: str,
    daily: pl.DataFrame,
    forecasts: pl.DataFrame,
    observed: str,
    open_to_close: Collection[str],
) -> Floats:
    """Carry forecasts of `observed` to the hours of `column`, by the ratio of window means."""
    values: Floats = forecasts["forecast"].to_numpy()
    if (observed in open_to_close) == (column in open_to_close):
        return values
    wanted, own = window_means(daily, forecasts, column, observed)
    return values * wanted / np.where(own > 0, own, np.nan)


def window_means(daily: pl.DataFrame, forecasts: pl.DataFrame, *columns: str) -> list[Floats]:
    """Average each column over each forecast's training window, on the days that have them all."""
    rows = daily.filter(pl.col(name).is_finite() for name in columns)
    dates = rows["date"].to_numpy()
    start = np.searchsorted(dates, forecasts["train_start"].to_numpy())
    stop = np.searchsorted(dates, forecasts["train_end"].to_numpy(), side="right")
    count = np.where(stop > start, stop - start, np.nan)
    sums = [np.append(0.0, np.cumsum(rows[name].to_numpy())) for name in columns]
    return [(total[stop] - total[start]) / count for total in sums]


def _demeaned(daily: pl.DataFrame, forecasts: pl.DataFrame) -> pl.DataFrame:
    (centre,) = window_means(daily, forecasts, "return")
    return (
        forecasts.select("date", centre=centre)
        .join(daily.select("date", "return"), on="date")
        .select("date", outcome=(pl.col("return") - pl.col("centre")) ** 2)
    )
