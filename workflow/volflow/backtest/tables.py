"""A model's arrays as the rows of the fits and forecasts files. What is missing has failed."""

import numpy as np
import polars as pl

from volflow.arrays import Ints
from volflow.backtest.schedule import Dates, Schedule
from volflow.config.windows import Window
from volflow.models.shared.protocol import Fits, Forecasts, Status

_STATUS_NAMES = np.array([status.name.lower() for status in Status])


def fit_rows(batch: Ints, fits: Fits) -> pl.DataFrame:
    table = pl.DataFrame(
        {"fit": batch, "status": _STATUS_NAMES[fits.status], **fits.columns}, nan_to_null=True
    )
    return table.filter(pl.col("status") != "failed")


def fit_table(
    parts: list[pl.DataFrame], plan: Schedule, dates: Dates, window: Window
) -> pl.DataFrame:
    frame = pl.DataFrame({"train_start": dates[plan.start], "train_end": dates[plan.stop - 1]})
    return (
        frame.with_columns(fit=pl.int_range(pl.len()))
        .join(pl.concat(parts, how="diagonal_relaxed"), on="fit", how="left", maintain_order="left")
        .with_columns(pl.col("status").fill_null("failed"), in_sample=pl.lit(window.in_sample))
        .drop("fit")
    )


def forecast_rows(origins: Ints, fits: Fits, made: Forecasts, window: Window) -> pl.DataFrame:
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


def forecast_table(
    parts: list[pl.DataFrame], plan: Schedule, dates: Dates, window: Window
) -> pl.DataFrame:
    at, which = plan.wanted.nonzero()
    horizon = np.array(sorted(window.horizons))[which]
    origin, fit = plan.origin[at], plan.fit[at]
    day = np.append(dates, np.datetime64("NaT"))[np.minimum(origin + horizon, len(dates))]
    frame = pl.DataFrame({"at": at, "origin": dates[origin], "date": day, "horizon": horizon})
    none = forecast_rows(at[:0], Fits.ok(0), Forecasts(np.empty((0, max(window.horizons)))), window)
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
