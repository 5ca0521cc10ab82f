"""A backtest on a table in memory, with the settings written as in the config."""

import warnings
from collections.abc import Mapping
from typing import Any

import polars as pl

from volflow import cache
from volflow.backtest.run import Member, run_block
from volflow.config.kinds import AnyModel
from volflow.config.models.base import ModelSettings
from volflow.config.problems import validated
from volflow.config.windows import AnyWindow
from volflow.errors import VolflowError
from volflow.models.shared.assembly import Backtest


def run_backtest(
    daily: pl.DataFrame, model: Mapping[str, Any], window: Mapping[str, Any], *, seed: int = 0
) -> Backtest:
    """Fit `model` in every window, and return its `forecasts` and `fits`.

    `daily` needs a `date` column of type Date and the model's inputs, in decimal units.
    """
    settings: ModelSettings = validated(AnyModel, dict(model), "The model")
    if settings.needs:
        raise VolflowError("a model that names other models runs only from a config.")
    if not isinstance(daily, pl.DataFrame) or daily.schema.get("date") != pl.Date:
        raise VolflowError("`daily` must be a polars DataFrame with a `date` column of type Date.")
    if daily["date"].has_nulls() or daily["date"].is_duplicated().any():
        raise VolflowError("`daily` must have one row per date. Drop empty and repeated dates.")
    if "return" in daily.columns and "squared_return" not in daily.columns:
        daily = daily.with_columns(squared_return=pl.col("return") ** 2)
    member = Member("", daily.sort("date"), settings, {})
    with cache.for_user():
        (outcome,) = run_block([member], validated(AnyWindow, dict(window), "The window"), seed)
    if isinstance(outcome.made, VolflowError):
        raise outcome.made
    for text in outcome.warnings:
        warnings.warn(text, stacklevel=2)
    return outcome.made
