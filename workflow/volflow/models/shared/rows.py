"""The days of a daily table that a model can use."""

import polars as pl

from volflow.config.models.base import ModelSettings
from volflow.errors import VolflowError, suggest


def model_rows(daily: pl.DataFrame, settings: ModelSettings) -> pl.DataFrame:
    """Return `date` and the model's inputs, on the days that have them all."""
    for name in ("date", *settings.inputs):
        if name not in daily.columns:
            raise VolflowError(f"there is no daily column '{name}'. {suggest(name, daily.columns)}")
    extras = [n for n in settings.optional if n in daily.columns and daily[n].is_not_null().any()]
    names = [*settings.inputs, *extras]
    for name in names:
        if not daily[name].dtype.is_numeric():
            raise VolflowError(f"the daily column '{name}' is not numeric. Choose another.")
    present = [pl.col(name).is_finite() for name in names]
    return daily.select("date", *names).filter(
        True, *present, *(pl.col(name) > 0 for name in settings.positive)
    )
