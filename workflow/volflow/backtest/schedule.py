"""Which rows each fit sees, and which fit serves each origin."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from volflow.arrays import Bools, Ints
from volflow.config.windows import Expanding, Fixed, Rolling, Window, Yearly
from volflow.errors import VolflowError

Dates = NDArray[np.datetime64]


class Schedule(NamedTuple):
    """Row numbers. Fit i sees rows start[i] to stop[i] - 1. Origins ascend, and so do fits."""

    start: Ints
    stop: Ints
    origin: Ints
    fit: Ints  # of each origin
    wanted: Bools  # (origins, horizons): whether the forecast's day lies in the window's dates


def schedule(window: Window, dates: Dates, lags: int = 1) -> Schedule:
    """Lay a window over the days in `dates`. An origin needs `lags` rows from its fit's start."""
    if not len(dates):
        raise VolflowError(
            "no day has all of the model's inputs. Check the asset's data and dates."
        )
    origin = np.arange(len(dates))
    wanted = _wanted(window, dates)
    start, stop = _spans(window, dates)
    usable = (stop > start) & (origin - start + 1 >= lags)
    if not window.in_sample:
        usable &= (start >= 0) & (stop <= origin + 1)
    span = f"the data has {len(dates)} rows with the model's inputs, {dates[0]} to {dates[-1]}"
    if not usable.any():
        raise VolflowError(f"the window does not fit: {span}. Shorten the window or add data.")
    origin = origin[usable & wanted.any(axis=1)]
    if not len(origin):
        raise VolflowError(
            f"no day between the window's start and end can be forecast: {span}, and the first "
            f"origin is {dates[usable][0]}. Change `start` or `end`."
        )
    spans, fit = np.unique(np.stack([start[origin], stop[origin]]), axis=1, return_inverse=True)
    return Schedule(spans[0], spans[1], origin, fit.ravel(), wanted[origin])


def _wanted(window: Window, dates: Dates) -> Bools:
    row = np.arange(len(dates))[:, None] + np.array(sorted(window.horizons))
    # Days past the end of the data are not known, so take them to be the next weekdays.
    ahead = np.busday_offset(dates[-1], np.arange(1, row.max() - len(dates) + 2), roll="backward")
    day = np.concatenate([dates, ahead])[row]
    wanted = np.ones(row.shape, bool)
    if window.start:
        wanted &= day >= np.datetime64(window.start)
    if window.end:
        wanted &= day <= np.datetime64(window.end)
    return wanted


def _spans(window: Window, dates: Dates) -> tuple[Ints, Ints]:
    """Return the start and stop of the fit for every row as an origin, possible or not."""
    rows = len(dates)
    zero = np.zeros(rows, np.int64)
    if isinstance(window, Rolling | Expanding):
        first = window.length
        if window.start:
            first = max(first, int(np.searchsorted(dates, np.datetime64(window.start))))
        since = np.arange(1, rows + 1) - first
        stop = np.maximum(first + since - since % window.refit_every, window.length)
        return (stop - window.length if isinstance(window, Rolling) else zero), stop
    if isinstance(window, Fixed):
        end = np.datetime64(window.train_end)
        return zero, zero + (window.length or np.searchsorted(dates, end, side="right"))
    if isinstance(window, Yearly):
        years = dates.astype("datetime64[Y]").astype(np.int64)
        next_day = np.append(dates[1:], np.busday_offset(dates[-1], 1, roll="backward"))
        year = next_day.astype("datetime64[Y]").astype(np.int64) - (window.fit == "previous")
        return np.searchsorted(years, year), np.searchsorted(years, year, side="right")
    return zero, zero + rows
