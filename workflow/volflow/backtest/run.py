"""Drive a model over a schedule, batch by batch, and tabulate what comes out."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
import polars as pl

from volflow.arrays import Ints
from volflow.backtest.schedule import Dates, Schedule, schedule
from volflow.config.models.base import ModelSettings
from volflow.config.windows import Window
from volflow.errors import VolflowError, suggest
from volflow.models.protocol import Fits, Forecasts, Model, Status
from volflow.models.windows import MAX_ROWS, MAX_WINDOWS, Windows

_STATUS_NAMES = np.array([status.name.lower() for status in Status])


class Backtest(NamedTuple):
    """The two tables of one asset, model and window."""

    forecasts: pl.DataFrame
    fits: pl.DataFrame


class Assembler(Protocol):
    """A kind that builds its tables from forecasts made already, in place of fitting windows."""

    def assemble(
        self,
        settings: Any,
        daily: pl.DataFrame,
        window: Window,
        seed: int,
        others: Mapping[str, pl.DataFrame],
    ) -> Backtest: ...


def run(
    daily: pl.DataFrame,
    settings: ModelSettings,
    window: Window,
    seed: int = 0,
    progress: Callable[[int, int], None] = lambda done, total: None,
    others: Mapping[str, pl.DataFrame] | None = None,
) -> Backtest:
    """Fit and forecast.

    `progress` hears how many fits are done, and of how many. `others` holds the forecasts of
    the models that this one needs.
    """
    if max(window.horizons) > 1 and settings.one_step_only:
        raise VolflowError(f"the model forecasts one day ahead only: {settings.one_step_only}.")
    module = importlib.import_module(settings.implementation)
    if hasattr(module, "assemble"):
        return cast(Assembler, module).assemble(settings, daily, window, seed, others or {})
    model = cast(Model, module)
    rows = model_rows(daily, settings)
    dates = rows["date"].to_numpy()
    plan = schedule(window, dates, settings.lags)
    columns = {column.name: column.to_physical().cast(pl.Float64).to_numpy() for column in rows}
    seeds = _seeds(seed, dates[plan.start], dates[plan.stop - 1])
    training = Windows(columns, plan.start, plan.stop, seeds)
    history = Windows(columns, plan.start[plan.fit], plan.origin + 1, seeds[plan.fit])
    steps = max(window.horizons)

    fit_tables, forecast_tables = [], []
    (long_enough,) = (training.lengths >= settings.min_rows).nonzero()
    if not len(long_enough):
        raise VolflowError(
            f"kind '{settings.kind}' needs windows of at least {settings.min_rows} rows, and the "
            f"longest has {training.lengths.max()}. Use a longer window."
        )
    with np.errstate(all="ignore"):  # a window that goes wrong says so through its status
        for batch in _batches(long_enough, training.lengths, settings.fits_per_batch):
            fits = model.fit(settings, training.take(batch), steps)
            fit_tables.append(_fit_rows(batch, fits))
            (served,) = np.isin(plan.fit, batch[fits.status != Status.FAILED]).nonzero()
            for origins in _batches(served, history.lengths, MAX_WINDOWS):
                own = fits.take(np.searchsorted(batch, plan.fit[origins]))
                made = model.forecast(settings, own, history.take(origins), steps)
                forecast_tables.append(_forecast_rows(origins, own, made, window))
            progress(int(batch[-1]) + 1, len(training))
    return Backtest(
        _forecast_table(forecast_tables, plan, dates, window),
        _fit_table(fit_tables, plan, dates, window),
    )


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


def _seeds(seed: int, first: Dates, last: Dates) -> Ints:
    """Tie each fit's randomness to its dates, so that no other fit can change it."""
    mixed = (np.int64(seed) * 1_000_003 + first.astype(np.int64)) % (2**31 - 1)
    return (mixed * 1_000_003 + last.astype(np.int64)) % (2**31 - 1)


def _batches(members: Ints, lengths: Ints, most: int | None) -> Iterator[Ints]:
    while len(members):
        fitting = np.cumsum(lengths[members[: most or MAX_WINDOWS]]) <= MAX_ROWS
        count = max(1, int(fitting.sum()))
        yield members[:count]
        members = members[count:]


def _fit_rows(batch: Ints, fits: Fits) -> pl.DataFrame:
    table = pl.DataFrame(
        {"fit": batch, "status": _STATUS_NAMES[fits.status], **fits.columns}, nan_to_null=True
    )
    return table.filter(pl.col("status") != "failed")


def _fit_table(
    parts: list[pl.DataFrame], plan: Schedule, dates: Dates, window: Window
) -> pl.DataFrame:
    frame = pl.DataFrame({"train_start": dates[plan.start], "train_end": dates[plan.stop - 1]})
    return (
        frame.with_columns(fit=pl.int_range(pl.len()))
        .join(pl.concat(parts, how="diagonal_relaxed"), on="fit", how="left", maintain_order="left")
        .with_columns(pl.col("status").fill_null("failed"), in_sample=pl.lit(window.in_sample))
        .drop("fit")
    )


def _forecast_rows(origins: Ints, fits: Fits, made: Forecasts, window: Window) -> pl.DataFrame:
    horizons = np.array(sorted(window.horizons))
    status = np.broadcast_to(fits.status[:, None], made.value.shape)
    if made.filtered is not None:
        status = np.where(made.filtered, Status.FILTERED, status)
    columns = {
        "forecast": made.value,
        "status": _STATUS_NAMES[status],
        "cumulative": np.cumsum(made.value, axis=1),
    }
    if made.mean is not None:
        columns["expected_return"] = made.mean
    table = pl.DataFrame(
        {"at": np.repeat(origins, len(horizons)), "horizon": np.tile(horizons, len(origins))}
        | {name: values[:, horizons - 1].ravel() for name, values in columns.items()},
        nan_to_null=True,
    )
    return table.filter(pl.col("forecast").is_finite())


def _forecast_table(
    parts: list[pl.DataFrame], plan: Schedule, dates: Dates, window: Window
) -> pl.DataFrame:
    at, which = plan.wanted.nonzero()
    horizon = np.array(sorted(window.horizons))[which]
    origin, fit = plan.origin[at], plan.fit[at]
    day = np.append(dates, np.datetime64("NaT"))[np.minimum(origin + horizon, len(dates))]
    frame = pl.DataFrame({"at": at, "origin": dates[origin], "date": day, "horizon": horizon})
    none = _forecast_rows(
        at[:0], Fits.ok(0), Forecasts(np.empty((0, max(window.horizons)))), window
    )
    made = pl.concat([none, *parts], how="diagonal")
    return (
        frame.join(made, on=["at", "horizon"], how="left", maintain_order="left")
        .with_columns(
            pl.col("status").fill_null("failed"),
            train_start=dates[plan.start[fit]],
            train_end=dates[plan.stop[fit] - 1],
            in_sample=pl.lit(window.in_sample),
        )
        .drop("at")
    )
