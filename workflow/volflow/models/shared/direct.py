"""What the regression models share: one regression per step ahead, and the insanity filter.

The regression for step h has the target on day t + h and the regressors on day t.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from volflow.arrays import Floats, Ints
from volflow.models.shared.protocol import Fits, Forecasts, Status
from volflow.models.shared.samples import Samples
from volflow.models.shared.tiles import shifted
from volflow.optimise.least_squares import Moments, Regressors, Solution, row_mean

RANGE_ROWS = 1000


class Direct:
    """The regressions of a batch of samples, filled in tile by tile."""

    def __init__(self, samples: int, steps: int, terms: Sequence[str]) -> None:
        self.names = ("const", *terms)
        self.coefficients = np.full((samples, steps, len(self.names)), np.nan)
        self.variance = np.full((samples, steps), np.nan)
        self.errors = np.full((samples, len(self.names)), np.nan)
        self.r_squared = np.full(samples, np.nan)
        self.collinear = np.zeros(samples, bool)

    def add(
        self, which: Ints, x: Regressors, target: Floats, estimate: Callable[[Floats], Solution]
    ) -> None:
        for step in range(self.variance.shape[1]):
            y = shifted(target, -step - 1)
            solution = estimate(y)
            residuals = y - x.fitted(solution.coefficients)
            self.coefficients[which, step] = solution.coefficients
            self.variance[which, step] = row_mean(residuals**2)
            if step == 0:
                self.errors[which] = x.white_errors(solution, residuals)
                self.collinear[which] = solution.collinear
                self.r_squared[which] = _r_squared(solution.moments, residuals)

    def fits(self) -> Fits:
        """The fits file gets the one-step regression."""
        first = self.coefficients[:, 0]
        status = np.where(self.collinear, Status.BOUNDARY, Status.OK)
        return Fits(
            np.where(np.isfinite(first).all(axis=1), status, Status.FAILED),
            dict(zip(self.names, first.T, strict=True))
            | {f"se_{name}": se for name, se in zip(self.names, self.errors.T, strict=True)}
            | {"residual_variance": self.variance[:, 0], "r_squared": self.r_squared},
            {"coefficients": self.coefficients, "variance": self.variance},
        )


def _r_squared(moments: Moments, residuals: Floats) -> Floats:
    left: Floats = np.nansum(moments.weights * residuals**2, axis=1)
    return 1 - left / moments.y_size**2


class Range(NamedTuple):
    """Of a column's recent values. Each is (samples, 1)."""

    low: Floats
    high: Floats
    mean: Floats


def recent_range(samples: Samples, column: str, rows: Ints) -> Range:
    """Over the last `rows` of each sample, and never more than RANGE_ROWS."""
    counts = np.minimum(np.minimum(rows, RANGE_ROWS), samples.lengths)
    pairs = zip(samples.each(column), counts.tolist(), strict=True)
    flat = np.concatenate([values[-count:] for values, count in pairs])
    offsets = np.cumsum(counts) - counts
    low, high, total = (f.reduceat(flat, offsets) for f in (np.minimum, np.maximum, np.add))
    return Range(low[:, None], high[:, None], (total / counts)[:, None])


def with_range(fits: Fits, samples: Samples, column: str) -> Fits:
    """Keep what `range_at_origin` needs."""
    kept = recent_range(samples, column, samples.lengths)._asdict() | {"rows": samples.lengths}
    return Fits(fits.status, fits.columns, {**fits.held, **kept})


def range_at_origin(fits: Fits, history: Samples, column: str) -> Range:
    """The range in the fit's sample. With parameters held, it moves on with the origin."""
    found = Range(*(fits.held[name].copy() for name in Range._fields))
    if (later := history.lengths > fits.held["rows"]).any():
        moved = recent_range(history.take(later), column, fits.held["rows"][later])
        for values, new in zip(found, moved, strict=True):
            values[later] = new
    return found


def insanity_filter(value: Floats, seen: Range, *, logs: bool) -> Forecasts:
    """Replace a forecast outside the range of recent values with their mean.

    A fit in logarithms leaves the range when a crisis sets a record, which is when the mean is
    furthest from the truth. It gets the nearer end of the range.
    """
    outside = (value < seen.low) | (value > seen.high)
    instead = np.clip(value, seen.low, seen.high) if logs else seen.mean
    return Forecasts(np.where(outside, instead, value), outside)
