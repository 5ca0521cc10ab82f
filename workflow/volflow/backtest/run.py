"""Drive a model over a schedule, batch by batch."""

import importlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, cast

import numpy as np
import polars as pl

from volflow.arrays import Ints
from volflow.backtest.reuse import fit_once
from volflow.backtest.schedule import Dates, Schedule, schedule
from volflow.backtest.tables import fit_rows, fit_table, forecast_rows, forecast_table
from volflow.config.models.base import ModelSettings
from volflow.config.models.baselines import Naive
from volflow.config.windows import Window
from volflow.errors import VolflowError
from volflow.models.shared.assembly import Assembler, Backtest, Materials
from volflow.models.shared.protocol import Model, Status
from volflow.models.shared.rows import model_rows
from volflow.models.shared.samples import MAX_ROWS, MAX_SAMPLES, Samples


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
    if settings.assembled:
        members = dict(others or {}) | {
            name: run(daily, member, window, seed).forecasts
            for name, member in settings.default_members(daily.columns).items()
        }
        given = Materials(daily, window, members, partial(_wanted, daily, settings, window))
        return cast(Assembler, module).assemble(settings, given)
    model, steps = cast(Model, module), max(window.horizons)
    dates, plan, training, history, fittable = _lay_out(daily, settings, window, seed)
    fit_tables, forecast_tables = [], []
    with np.errstate(all="ignore"):  # a window that goes wrong says so through its status
        for batch in _batches(fittable, training.lengths, settings.fits_per_batch):
            fits = fit_once(model, settings, training.take(batch), steps)
            fit_tables.append(fit_rows(batch, fits))
            (served,) = np.isin(plan.fit, batch[fits.status != Status.FAILED]).nonzero()
            for origins in _batches(served, history.lengths, MAX_SAMPLES):
                own = fits.take(np.searchsorted(batch, plan.fit[origins]))
                made = model.forecast(settings, own, history.take(origins), steps)
                forecast_tables.append(forecast_rows(origins, own, made, window))
            progress(int(batch[-1]) + 1, len(training))
    return Backtest(
        forecast_table(forecast_tables, plan, dates, window),
        fit_table(fit_tables, plan, dates, window),
    )


def fit_shard(
    daily: pl.DataFrame,
    settings: ModelSettings,
    window: Window,
    seed: int,
    shard: tuple[int, int],
    progress: Callable[[int, int], None],
) -> None:
    """Put every n-th fit of a costly model into the cache, where `run` will find it.

    `shard` is (i, n). Taking turns gives each shard its share of long and short windows.
    """
    model = cast(Model, importlib.import_module(settings.implementation))
    laid = _lay_out(daily, settings, window, seed)
    own = laid.fittable[shard[0] :: shard[1]]
    with np.errstate(all="ignore"):
        for batch in _batches(own, laid.training.lengths, settings.fits_per_batch):
            fit_once(model, settings, laid.training.take(batch), max(window.horizons))
            progress(int(np.searchsorted(own, batch[-1])) + 1, len(own))


class _LaidOut(NamedTuple):
    dates: Dates
    plan: Schedule
    training: Samples  # one per fit
    history: Samples  # one per origin
    fittable: Ints


def _lay_out(daily: pl.DataFrame, settings: ModelSettings, window: Window, seed: int) -> _LaidOut:
    rows = model_rows(daily, settings)
    dates = rows["date"].to_numpy()
    plan = schedule(window, dates, settings.lags)
    columns = {column.name: column.to_physical().cast(pl.Float64).to_numpy() for column in rows}
    seeds = _seeds(seed, dates[plan.start], dates[plan.stop - 1])
    training = Samples(columns, plan.start, plan.stop, seeds)
    history = Samples(columns, plan.start[plan.fit], plan.origin + 1, seeds[plan.fit], plan.fit)
    (fittable,) = (training.lengths >= settings.min_rows).nonzero()
    if not len(fittable):
        raise VolflowError(
            f"kind '{settings.kind}' needs windows of at least {settings.min_rows} rows, and the "
            f"longest has {training.lengths.max()}. Use a longer window."
        )
    return _LaidOut(dates, plan, training, history, fittable)


def _wanted(daily: pl.DataFrame, settings: ModelSettings, window: Window) -> pl.DataFrame:
    days = model_rows(daily, Naive(target=settings.target))["date"].to_numpy()
    plan = schedule(window, days)
    at, which = plan.wanted.nonzero()
    return pl.DataFrame(
        {
            "origin": days[plan.origin[at]],
            "horizon": np.array(sorted(window.horizons))[which],
            "train_start": days[plan.start[plan.fit[at]]],
            "train_end": days[plan.stop[plan.fit[at]] - 1],
        }
    )


def _seeds(seed: int, first: Dates, last: Dates) -> Ints:
    """Tie each fit's randomness to its dates, so that no other fit can change it."""
    mixed = (np.int64(seed) * 1_000_003 + first.astype(np.int64)) % (2**31 - 1)
    return (mixed * 1_000_003 + last.astype(np.int64)) % (2**31 - 1)


def _batches(members: Ints, lengths: Ints, most: int | None) -> Iterator[Ints]:
    while len(members):
        fitting = np.cumsum(lengths[members[: most or MAX_SAMPLES]]) <= MAX_ROWS
        count = max(1, int(fitting.sum()))
        yield members[:count]
        members = members[count:]
