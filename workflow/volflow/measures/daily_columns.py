"""The columns derived from daily prices and returns. None uses a later day."""

from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.lib.stride_tricks import sliding_window_view

from volflow.arrays import Floats
from volflow.config.daily import DailyRules
from volflow.ingest.rows.days import consistent_range
from volflow.measures import daily_spreads, ranges

WINDOW = 21


def trailing(statistic: Callable[..., Floats], *series: Floats) -> Floats:
    """Apply a statistic to the WINDOW days up to each day. It is NaN until there are enough."""
    result = np.full(len(series[0]), np.nan)
    if len(result) >= WINDOW:
        windows = (np.ascontiguousarray(sliding_window_view(each, WINDOW)) for each in series)
        result[WINDOW - 1 :] = statistic(*windows)
    return result


def _trailing_present(statistic: Callable[[Floats], Floats], values: Floats) -> Floats:
    """The same over the days that have a value, so that one hole does not blank a month."""
    result, present = np.full(len(values), np.nan), ~np.isnan(values)
    result[present] = trailing(statistic, values[present])
    return result


def derive(days: pl.DataFrame, rules: DailyRules) -> pl.DataFrame:
    """Add what the table's columns allow.

    `days` has `close` and `previous_close`, the close that the day's return starts from, either of
    which may be null. A `return` column that is already there is kept.
    """
    have = set(days.columns)

    def change(end: str, start: str) -> pl.Expr:
        ratio = pl.col(end) / pl.col(start)
        return ratio.log() if rules.returns == "log" else ratio - 1

    if "return" not in have:
        days = days.with_columns(change("close", "previous_close").alias("return"))
    days = days.with_columns(squared_return=pl.col("return") ** 2)
    if "open" in have:
        days = days.with_columns(
            overnight_return=change("open", "previous_close"),
            open_to_close_return=change("close", "open"),
        )
    rolling = _from_changes(days, rules)
    if {"high", "low"} <= have:
        days = days.with_columns(_from_ranges(have))
        rolling |= _from_bars(days)
    series = (pl.Series(name, values, nan_to_null=True) for name, values in rolling.items())
    return days.with_columns(series).drop("previous_close")


def _values(days: pl.DataFrame, column: pl.Expr) -> Floats:
    return days.select(column.cast(pl.Float64)).to_series().to_numpy()


def _from_changes(days: pl.DataFrame, rules: DailyRules) -> dict[str, Floats]:
    def smoothed_roll(changes: Floats) -> Floats:
        spreads = _trailing_present(daily_spreads.roll, changes)
        return _trailing_present(lambda window: window.mean(-1), spreads)

    given = pl.col("return")
    logs = _values(
        days, given if rules.returns == "log" else pl.when(given > -1).then(given.log1p())
    )
    columns = {
        "rolling_variance": _trailing_present(lambda window: window.var(-1, ddof=1), logs),
        "roll_liquidity": smoothed_roll(_values(days, pl.col("close") - pl.col("previous_close"))),
        "roll_liquidity_proportional": smoothed_roll(logs),
    }
    if "volume" in days.columns:
        turnover = pl.col("close") * pl.col("volume")
        impact = _values(days, pl.when(turnover > 0).then(given.abs() / turnover))
        columns["amihud"] = trailing(daily_spreads.mean_present, impact)
    return columns


def _from_ranges(have: set[str]) -> list[pl.Expr]:
    estimators = {"parkinson": ranges.parkinson()}
    if "open" in have:
        estimators["garman_klass"] = ranges.garman_klass()
        estimators["rogers_satchell"] = ranges.rogers_satchell()
    sound = consistent_range(have)
    return [pl.when(sound).then(value).alias(name) for name, value in estimators.items()]


def _from_bars(days: pl.DataFrame) -> dict[str, Floats]:
    # Chain the bars across splits and futures rolls, forwards, so that earlier days never change.
    start = pl.coalesce(
        name for name in ("previous_close", "open", "close") if name in days.columns
    )
    level = (pl.col("close").shift() / start).fill_null(1).cum_prod()
    sound = consistent_range(set(days.columns))

    def logs(name: str) -> Floats:
        return _values(days, pl.when(sound).then((pl.col(name) * level).log()))

    bars = logs("high"), logs("low"), logs("close")
    columns = {
        "corwin_schultz": trailing(daily_spreads.corwin_schultz, *bars),
        "abdi_ranaldo": trailing(daily_spreads.abdi_ranaldo, *bars),
    }
    if "open" in days.columns:
        columns["edge"] = trailing(daily_spreads.edge, logs("open"), *bars)
    return columns
