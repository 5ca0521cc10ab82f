"""Combine the forecasts of several models, origin by origin and horizon by horizon.

    inverse_loss   w(i) is proportional to 1 / (member i's mean past loss)
    regression     w minimises the past sum of (outcome - w'f)^2, subject to w >= 0

The past of an origin is the forecasts at the same horizon whose day is the origin or earlier.
"""

import numpy as np
import polars as pl

from volflow.arrays import Floats
from volflow.config.models.combined import Combination
from volflow.errors import VolflowError
from volflow.models.shared.assembly import Backtest, Materials
from volflow.models.shared.protocol import Status
from volflow.models.shared.rows import model_rows

_KEYS = ("origin", "date", "horizon")
_RANKS = {status.name.lower(): status.value for status in Status}


def assemble(settings: Combination, given: Materials) -> Backtest:
    daily, window, tables = given.daily, given.window, given.members
    if settings.learns and window.in_sample:
        raise VolflowError(
            f"method '{settings.method}' needs out-of-sample errors, and this window is in-sample. "
            "Use another window, or `method: mean`."
        )
    outcomes = model_rows(daily, settings).select(
        "date", outcome=pl.col(settings.observed).cast(pl.Float64)
    )
    common = _common(list(tables.values())).join(
        outcomes, on="date", how="left", maintain_order="left"
    )
    if common.is_empty():
        raise VolflowError(
            f"the members ({', '.join(tables)}) forecast no day from the same origin. "
            "Check that their inputs cover the same dates."
        )
    parts = [_combined(settings, part, list(tables)) for part in common.partition_by("horizon")]
    table = pl.concat(parts).sort("origin", "horizon").with_columns(in_sample=window.in_sample)
    return Backtest(table.select(pl.exclude("^weight_.*$")), _fits(settings, table))


def _common(tables: list[pl.DataFrame]) -> pl.DataFrame:
    """Put the members side by side, where all forecast the same day from the same origin."""
    common = tables[0].select(_KEYS)
    for index, table in enumerate(tables):
        own = table.select(*_KEYS, pl.exclude(_KEYS).name.suffix(f"_{index}"))
        common = common.join(own, on=_KEYS, nulls_equal=True)
    return common.sort("origin", "horizon")


def _combined(settings: Combination, rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    def each(column: str) -> list[str]:
        return [f"{column}_{index}" for index in range(len(names))]

    weights = _weights(settings, rows, rows.select(each("forecast")).to_numpy(order="c"))

    def blend(column: str) -> pl.Series:
        values = rows.select(each(column)).to_numpy(order="c")
        if settings.method == "median":
            return pl.Series(column, np.median(values, axis=1), nan_to_null=True)
        return pl.Series(column, (weights * values).sum(axis=1), nan_to_null=True)

    worst = pl.max_horizontal(pl.col(each("status")).replace_strict(_RANKS))
    return rows.select(
        *_KEYS,
        blend("forecast"),
        worst.replace_strict({rank: name for name, rank in _RANKS.items()}).alias("status"),
        blend("cumulative"),
        *([blend("expected_return")] if set(each("expected_return")) <= {*rows.columns} else []),
        train_start=pl.min_horizontal(each("train_start")),
        train_end=pl.max_horizontal(each("train_end")),
        **{f"weight_{name}": pl.Series(weights[:, at]) for at, name in enumerate(names)},
    )


def _weights(settings: Combination, rows: pl.DataFrame, forecasts: Floats) -> Floats:
    weights = np.full(forecasts.shape, 1 / forecasts.shape[1])
    if not settings.learns:
        return weights
    outcome = rows["outcome"].to_numpy()
    scored = np.isfinite(outcome) & np.isfinite(forecasts).all(axis=1)
    if settings.loss == "qlike":
        scored &= (outcome > 0) & (forecasts > 0).all(axis=1)
    outcome, past = outcome[scored], forecasts[scored]
    known = np.searchsorted(rows["date"].to_numpy()[scored], rows["origin"].to_numpy(), "right")
    learn = _regression if settings.method == "regression" else _inverse_loss
    for row in np.flatnonzero(known >= settings.warm_up):
        span = slice(max(known[row] - settings.history, 0), known[row])
        weights[row] = learn(settings, past[span], outcome[span])
    return weights


def _inverse_loss(settings: Combination, forecasts: Floats, outcome: Floats) -> Floats:
    if settings.loss == "qlike":
        ratio = outcome[:, None] / forecasts
        loss = (ratio - np.log(ratio) - 1).mean(axis=0)
    else:
        loss = ((forecasts - outcome[:, None]) ** 2).mean(axis=0)
    merit: Floats = 1 / loss if (loss > 0).all() else (loss <= 0).astype(float)
    return merit / float(merit.sum())


def _regression(settings: Combination, forecasts: Floats, outcome: Floats) -> Floats:
    from scipy.optimize import nnls  # slow to import, and only this method needs it

    size = np.abs(forecasts).max() or 1.0
    weights: Floats = nnls(forecasts / size, outcome / size, maxiter=100 * forecasts.shape[1])[0]
    return weights


def _fits(settings: Combination, table: pl.DataFrame) -> pl.DataFrame:
    """The weights at the shortest horizon. Learnt ones rest on data up to their origin."""
    weights = [] if settings.method == "median" else [pl.col("^weight_.*$")]
    return (
        table.filter(pl.col("horizon") == pl.col("horizon").min())
        .with_columns(train_end=pl.col("origin" if settings.learns else "train_end"))
        .unique(["train_start", "train_end"], keep="first", maintain_order=True)
        .select("train_start", "train_end", "status", *weights, "in_sample")
        .with_columns(pl.col("status").replace("filtered", "ok"))
    )
