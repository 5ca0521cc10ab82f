"""A comparison of tables in memory, with the settings written as in a study."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from volflow.config.problems import validated
from volflow.config.studies import Scoring
from volflow.errors import VolflowError, suggest
from volflow.evaluate.aligned import Candidate, align
from volflow.evaluate.compare import compare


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

    Returns the tables of a study by file name. `settings` are a study's `benchmark`, `scale`,
    `demean`, `confidence`, `resamples` and `block`. Forecasts are scored as they are, never
    rescaled.
    """
    given = {"proxy": proxy, "benchmark": next(iter(forecasts), None)} | settings
    scoring: Scoring = validated(Scoring, given, "The comparison")
    if scoring.benchmark not in forecasts:
        raise VolflowError(
            f"the benchmark has no forecasts. {suggest(scoring.benchmark, forecasts)}"
        )
    if scoring.risk:
        raise VolflowError("`risk` needs each model's density, so it runs only from a config.")
    for name, table in forecasts.items():
        if not isinstance(table, pl.DataFrame) or not {"date", "horizon", "forecast"} <= set(
            table.columns
        ):
            raise VolflowError(
                f"'{name}' must be a polars DataFrame with date, horizon and forecast."
            )
    candidates = {name: Candidate(table, proxy) for name, table in forecasts.items()}
    return compare(align(daily, candidates, scoring, horizon), scoring, seed)
