"""Tests of equal accuracy, on the daily loss of one forecast less that of another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from volflow.arrays import Floats
from volflow.inference.long_run import FEWEST_WAVES, transforms, waves


class TestResult(NamedTuple):
    statistic: float | None = None
    p_value: float | None = None
    reason: str | None = None
    """Why there is no statistic, if there is none."""


def two_sided(z: float) -> TestResult:
    return TestResult(float(z), float(2 * special.ndtr(-abs(z))))


def chi_squared(statistic: float, degrees: int) -> TestResult:
    return TestResult(float(statistic), float(special.chdtrc(degrees, max(statistic, 0))))


def long_run(terms: Floats, lags: int, tapered: bool = True) -> Floats:
    """The sum of outer products of rows up to `lags` apart, with Bartlett's taper. Not centred."""
    total = terms.T @ terms
    for lag in range(1, min(lags + 1, len(terms))):
        cross = terms[lag:].T @ terms[:-lag]
        total += (1 - tapered * lag / (lags + 1)) * (cross + cross.T)
    return total


def _overlapping(terms: Floats, horizon: int) -> Floats:
    """The variance of the columns' sums, when rows under `horizon` apart may be correlated.

    A taper over so few lags understates it, and rejects a true null twice too often or more. So
    it is used only where the plain sum is not positive definite.
    """
    plain = long_run(terms, horizon - 1, tapered=False)
    return plain if np.linalg.eigvalsh(plain)[0] > 0 else long_run(terms, horizon - 1)


def _t_ratio(values: Floats, horizon: int) -> float:
    variance = _overlapping((values - values.mean())[:, None], horizon)[0, 0]
    return float(values.sum() / np.sqrt(variance))


def untestable(difference: Floats, horizon: int) -> str | None:
    if len(difference) <= horizon + 1:
        return "too few dates"
    if not np.isfinite(difference).all():
        return "a loss is undefined on some dates"
    if np.ptp(difference) == 0:
        return "the losses differ by a constant" if difference[0] else "identical losses"
    return None


def dm_asymptotic(difference: Floats, horizon: int) -> TestResult:
    """Diebold and Mariano's mean difference over its standard error."""
    return two_sided(_t_ratio(difference, horizon))


def dm(difference: Floats, horizon: int) -> TestResult:
    """The same with the small-sample correction of Harvey, Leybourne and Newbold."""
    n = len(difference)
    correction = (n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n
    statistic = float(np.sqrt(correction) * _t_ratio(difference, horizon))
    return TestResult(statistic, float(2 * special.stdtr(n - 1, -abs(statistic))))


def dm_hac(difference: Floats, horizon: int) -> TestResult:
    """The same ratio, with a variance that allows for any short memory in the differences."""
    if reason := untestable(difference, horizon):
        return TestResult(reason=reason)
    n = len(difference)
    if (count := waves(n, horizon)) < FEWEST_WAVES:
        return TestResult(reason="too few dates")
    statistic = float(difference.mean() * np.sqrt(n / np.mean(transforms(difference, count) ** 2)))
    return TestResult(statistic, float(2 * special.stdtr(count, -abs(statistic))))


def _by_subsequence(
    test: Callable[[Floats], TestResult], difference: Floats, horizon: int
) -> TestResult:
    """Test the days `horizon` apart, which do not overlap, under a Bonferroni bound."""
    parts = (difference[start::horizon] for start in range(horizon))
    results = [test(part[part != 0]) for part in parts if part.any()]
    statistic, p_value, _ = min(results, key=lambda result: result.p_value or 0.0)
    return TestResult(statistic, min(1.0, horizon * (p_value or 0.0)))


def sign(difference: Floats, horizon: int) -> TestResult:
    """The standardised count of positive differences, with its exact binomial p-value."""

    def test(values: Floats) -> TestResult:
        n, above = len(values), np.count_nonzero(values > 0)
        return TestResult(
            float((2 * above - n) / np.sqrt(n)), 2 * special.bdtr(min(above, n - above), n, 0.5)
        )

    return _by_subsequence(test, difference, horizon)


def wilcoxon(difference: Floats, horizon: int) -> TestResult:
    """The standardised sum of signed ranks. Ties share their mean rank."""

    def test(values: Floats) -> TestResult:
        _, group, sizes = np.unique(np.abs(values), return_inverse=True, return_counts=True)
        ranks = (np.cumsum(sizes) - (sizes - 1) / 2)[group]
        return two_sided(float(np.sign(values) @ ranks / np.sqrt(ranks @ ranks)))

    return _by_subsequence(test, difference, horizon)


def _giacomini_white(moments: Floats, horizon: int) -> TestResult:
    total = moments.sum(axis=0)
    return chi_squared(total @ np.linalg.pinv(_overlapping(moments, horizon)) @ total, len(total))


def gw(difference: Floats, horizon: int) -> TestResult:
    """Giacomini and White's conditional test: on a constant and the difference at the origin."""
    unit = difference / np.abs(difference).max()
    later = unit[horizon:]
    return _giacomini_white(np.column_stack([later, later * unit[:-horizon]]), horizon)


def gw_unconditional(difference: Floats, horizon: int) -> TestResult:
    return _giacomini_white(difference[:, None], horizon)


SIGNED_TESTS = (dm, dm_asymptotic, sign, wilcoxon)
"""Their statistics are negative when the first forecast has the smaller loss."""
TESTS = (*SIGNED_TESTS, gw, gw_unconditional)


def clark_west(outcome: Floats, larger: Floats, nested: Floats, horizon: int) -> TestResult:
    """One-sided: a positive statistic says that the larger model improves on the one it nests."""
    adjusted = 2 * (outcome - nested) * (larger - nested)
    if reason := untestable(adjusted, horizon):
        return TestResult(reason=reason)
    statistic = _t_ratio(adjusted, horizon)
    return TestResult(statistic, float(special.ndtr(-statistic)))


def pesaran_timmermann(outcome: Floats, forecast: Floats) -> TestResult:
    """One-sided: whether signs are right more often than by chance. Zero counts as not positive."""
    up, called, n = outcome > 0, forecast > 0, len(outcome)
    for name, signs in (("forecasts", called), ("outcomes", up)):
        if signs.all() or not signs.any():
            return TestResult(reason=f"the {name} are all of one sign")
    y, x = up.mean(), called.mean()
    chance = y * x + (1 - y) * (1 - x)
    variance = 4 * y * x * (1 - y) * (1 - x) * (n - 1) / n**2  # of the hit rate less `chance`
    statistic = float((np.mean(up == called) - chance) / np.sqrt(variance))
    return TestResult(statistic, float(special.ndtr(-statistic)))
