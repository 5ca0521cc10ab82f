"""Tests of equal accuracy between two forecasts, on their daily loss differences."""

from typing import NamedTuple

import numpy as np
from scipy import special

from volflow.arrays import Floats


class Verdict(NamedTuple):
    statistic: float | None = None
    p_value: float | None = None
    reason: str | None = None
    """Why there is no statistic, if there is none."""


def diebold_mariano(difference: Floats, horizon: int) -> Verdict:
    """The two-sided test with the small-sample correction of Harvey, Leybourne and Newbold.

    The variance of the mean difference sums autocovariances up to lag horizon - 1. Should that
    sum not be positive, Bartlett's weights are used.
    """
    n = len(difference)
    if n <= horizon:
        return Verdict(reason="too few dates")
    if not np.isfinite(difference).all():
        return Verdict(reason="a loss is undefined on some dates")
    if np.ptp(difference) == 0:
        return Verdict(
            reason="the losses differ by a constant" if difference[0] else "identical losses"
        )
    centred = difference - difference.mean()
    lags = np.arange(horizon)
    terms = np.array([centred[k:] @ centred[: n - k] for k in lags]) * np.where(lags, 2, 1) / n**2
    variance = terms.sum() if terms.sum() > 0 else terms @ (1 - lags / horizon)
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = float(difference.mean() * np.sqrt(correction / variance))
    return Verdict(statistic, float(2 * special.stdtr(n - 1, -abs(statistic))))
