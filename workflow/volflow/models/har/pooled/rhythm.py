"""How much more or less variance each kind of day brings, as the asset's rows show it so far.

A day's factor is that of its weekday, times that of its special kind, times those of its events.
Each is the mean, over earlier such days, of variance over what was otherwise to be expected. The
pooled factor counts as a number of days in that mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from volflow.arrays import Bools, Floats, Ints
from volflow.config.events import EVENT_BITS, event_columns
from volflow.models.har.pooled import days
from volflow.models.har.pooled.measure import Measured, average, yesterday
from volflow.models.shared.samples import Samples
from volflow.models.shared.tiles import Reader

KINDS = (*days.WEEKDAYS, *days.SPECIAL)

_FIRST_ROW = 10
# How many days the pooled factor counts as. Markets differ most at weekends.
_WEEKDAY_WORTH = np.repeat([60.0, 5.0], [5, 2])
_SPECIAL_WORTH = np.full(len(days.SPECIAL), 30.0)
_EVENT_WORTH = (2, 6)  # its day and the next, whose pooled factor is 1
_MOST, _MOST_AT_EVENT = 8, 50  # times the expected variance that one day can count for
_NOISY = 3  # closes alone say less, so the worths of weekdays and the limit are so many times more


class Rhythm(NamedTuple):
    factor: Floats
    """Of each row, as known the day before."""
    factors: Floats
    """(samples, kinds and then two per event, rows): as known after each row."""
    surprise: Floats
    """What each row adds to the mean of its `kind`."""
    kind: Ints
    """The row's place in `KINDS`, or -1 if it counts for none."""


def rhythm(
    measured: Measured, read: Reader, events: Sequence[str], pooled: Floats, noisy: bool
) -> Rhythm:
    dates = np.fmax.accumulate(read("date"), axis=1).astype(np.int64)
    weekday, special = days.weekday(dates), days.special(dates)
    level = yesterday(average(np.sqrt(measured.variance), 14)) ** 2
    counted = measured.live & (level > 0) & (np.arange(dates.shape[1]) >= _FIRST_ROW)
    ratio = np.where(counted, measured.variance / level, 0)
    marks = []
    for name in events:
        on = read(event_columns(name)[0]) > 0
        marks += [on, np.pad(on[:, :-1], ((0, 0), (1, 0))) & ~on]
    eventless = counted & ~np.any(marks, axis=0)
    plain = eventless & (special == days.ORDINARY)
    doubt = _NOISY if noisy else 1
    cap = _MOST * doubt
    usual = _mean(np.minimum(ratio, cap), plain, 1.6 if noisy else 1.2, 10)
    ratio /= usual
    capped = np.minimum(ratio, cap)

    def by_kind(kind: Ints, counts: Bools, values: Floats, start: Floats, worth: Floats) -> Floats:
        own = counts[:, None] & (kind[:, None] == np.arange(len(start))[:, None])
        return _mean(values[:, None], own, start[:, None], doubt * worth[:, None])

    def before(factors: Floats, kind: Ints) -> Floats:
        rows = np.maximum(np.arange(kind.shape[1]) - 1, 0)
        kind = np.minimum(kind, factors.shape[1] - 1)
        found: Floats = factors[np.arange(len(kind))[:, None], kind, rows]
        return found

    week = by_kind(weekday, plain, capped, pooled[:7], _WEEKDAY_WORTH)
    factor = before(week, weekday)
    left = capped / factor
    others = by_kind(special, eventless, left, pooled[7:], _SPECIAL_WORTH)
    factor *= np.where(special == days.ORDINARY, 1, before(others, special))
    factors = [week, others]
    for index, mark in enumerate(marks):
        worth = _EVENT_WORTH[index % 2]
        own = _mean(np.minimum(ratio / factor, _MOST_AT_EVENT), mark & counted, 1.0, worth)
        factor *= np.where(mark, yesterday(own), 1)
        factors.append(own[:, None])
    kind = np.where(plain, weekday, np.where(eventless, 7 + special, -1))
    return Rhythm(factor, np.concatenate(factors, axis=1), np.where(plain, capped, left), kind)


def ahead(
    history: Samples, events: Sequence[str], factors: Floats, trades: Bools, steps: int
) -> Floats:
    """The factors of the days after each origin, as (origins, steps)."""
    origins = history.last("date").astype(np.int64)
    coming = days.following(origins[:, 0], trades, steps)
    special = days.special(coming)
    own = np.take_along_axis(factors, np.minimum(7 + special, len(KINDS) - 1), axis=1)
    factor = np.take_along_axis(factors, days.weekday(coming), axis=1)
    factor *= np.where(special == days.ORDINARY, 1, own)
    for index, name in enumerate(events):
        today, *words = (history.last(column).astype(np.int64) for column in event_columns(name))
        bits = np.concatenate([word >> np.arange(EVENT_BITS) & 1 for word in words], axis=1)
        # An event on a day without trade counts on the next day with it.
        until = np.minimum(coming - origins, bits.shape[1]) - 1
        on = np.diff(np.take_along_axis(bits.cumsum(axis=1), until, axis=1), prepend=0) > 0
        after = np.concatenate([today > 0, on[:, :-1]], axis=1) & ~on
        for mark, at in ((on, 2 * index), (after, 2 * index + 1)):
            factor *= np.where(mark, factors[:, len(KINDS) + at, None], 1)
    return factor


def _mean(values: Floats, counted: Bools, start: Floats | float, worth: Floats | float) -> Floats:
    """The mean of the counted values so far, and of `worth` more that equal `start`."""
    sums = np.cumsum(np.where(counted, values, 0), axis=-1)
    return (sums + worth * start) / (np.cumsum(counted, axis=-1) + worth)
