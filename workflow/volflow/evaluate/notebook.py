"""A comparison of tables in memory, with the settings written as in a study."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from volflow.config.problems import validated
from volflow.config.studies import Scoring
from volflow.errors import VolflowError, suggest
from volflow.evaluate.aligned import Candidate, align
from volflow.evaluate.compare import compare
from volflow.evaluate.intervals import interval_table


def compare_forecasts(
    daily: pl.DataFrame,
    forecasts: Mapping[str, pl.DataFrame],
    *,
    proxy: str,
    horizon: int = 1,
    seed: int = 0,
    **settings: Any,
) -> dict[str, pl.DataFrame]:
    """Score each model's `forecasts` table against the daily column `proxy`, on common dates.

    Returns the tables of a study by file name. `settings` are a study's `benchmark`, `span`,
    `periods`, `scale`, `demean`, `confidence`, `resamples` and `block`. Forecasts are scored as
    they are, never rescaled.
    """
    given = {"proxy": proxy, "benchmark": next(iter(forecasts), None)} | settings
    scoring: Scoring = validated(Scoring, given, "The comparison")
    if scoring.benchmark not in forecasts:
        raise VolflowError(
            f"the benchmark has no forecasts. {suggest(scoring.benchmark, forecasts)}"
        )
    if scoring.risk:
        raise VolflowError("`risk` needs each model's density, so it runs only from a config.")
    needed = ["date", "horizon", "forecast"]
    needed += ["cumulative"] * (scoring.span == "period" and horizon > 1)
    for name, table in forecasts.items():
        if not isinstance(table, pl.DataFrame) or not set(needed) <= set(table.columns):
            raise VolflowError(
                f"'{name}' must be a polars DataFrame with {', '.join(needed[:-1])} and "
                f"{needed[-1]}."
            )
    daily = daily.sort("date")
    candidates = {
        name: Candidate(_dated(table, daily["date"], horizon), proxy)
        for name, table in forecasts.items()
    }
    tables = compare(align(daily, candidates, scoring, horizon), scoring, seed)
    return tables | {"intervals": interval_table(daily, candidates, horizon)}


def _dated(table: pl.DataFrame, days: pl.Series, horizon: int) -> pl.DataFrame:
    """Dates of the daily table's type, and an origin `horizon` rows back where none is given."""
    table = table.with_columns(pl.col("^(origin|date)$").cast(days.dtype))
    if "origin" in table.columns:
        return table
    origins = pl.DataFrame({"date": days, "origin": days.shift(horizon)})
    return table.join(origins, on="date", how="left", maintain_order="left")
