"""Tests of equal accuracy, on the daily loss of one forecast less that of another."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from volflow.arrays import Floats
from volflow.inference.long_run import FEW_DATES, LONG_STREAKS, degrees, most_degrees, waves

UNDEFINED = "a loss is undefined on some dates"


class TestResult(NamedTuple):
    statistic: float | None = None
    p_value: float | None = None
    reason: str | None = None
    """Why there is no statistic, if there is none."""


def two_sided(z: float) -> TestResult:
    return TestResult(float(z), float(2 * special.ndtr(-abs(z))))


def chi_squared(statistic: float, count: int) -> TestResult:
    return TestResult(float(statistic), float(special.chdtrc(count, max(statistic, 0))))


def outer_sum(terms: Floats, lags: int, tapered: bool = True) -> Floats:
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
    plain = outer_sum(terms, horizon - 1, tapered=False)
    definite = horizon == 1 or np.linalg.eigvalsh(plain)[0] > 0
    return plain if definite else outer_sum(terms, horizon - 1)


def _t_ratio(values: Floats, horizon: int) -> float:
    total = float(values.sum())
    variance = _overlapping((values - total / len(values))[:, None], horizon)[0, 0]
    return float(total / np.sqrt(variance))


def untestable(difference: Floats, horizon: int) -> str | None:
    if len(difference) <= horizon + 1:
        return FEW_DATES
    low, high = difference.min(), difference.max()
    if not (math.isfinite(low) and math.isfinite(high)):
        return UNDEFINED
    if low == high:
        return "the losses differ by a constant" if low else "identical losses"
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
    """The same ratio, with a variance that allows for losses that run in streaks."""
    return mean_tests(difference[None], horizon)[0]


def mean_tests(series: Floats, horizon: int) -> list[TestResult]:
    """Two-sided t-tests that each row has mean 0, with a variance from its slowest cosine waves."""
    reasons = [untestable(row, horizon) for row in series]
    results = [TestResult(reason=reason or FEW_DATES) for reason in reasons]
    valid = [index for index, reason in enumerate(reasons) if not reason]
    if valid and (most := most_degrees(series.shape[1], horizon)):
        transformed = waves(series[valid])
        counts = degrees(transformed[:, None], horizon, most).tolist()
        for index, own, count in zip(valid, transformed, counts, strict=True):
            results[index] = TestResult(reason=LONG_STREAKS)
            if count:
                slow = own[1 : count + 1]
                # A series of faster waves alone has no long-run variance but rounding error.
                deviation = max(np.sqrt(slow @ slow / count), 1e-12 * np.abs(own).max())
                ratio = float(own[0] / deviation)
                results[index] = TestResult(ratio, float(2 * special.stdtr(count, -abs(ratio))))
    return results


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
        values = values[np.argsort(np.abs(values))]
        edges = np.flatnonzero(np.diff(np.abs(values), prepend=-1, append=np.inf))
        ranks = np.repeat((edges[:-1] + edges[1:] + 1) / 2, np.diff(edges))
        return two_sided(float(np.sign(values) @ ranks / np.sqrt(ranks @ ranks)))

    return _by_subsequence(test, difference, horizon)


def gw(difference: Floats, horizon: int) -> TestResult:
    """Giacomini and White's conditional test: on a constant and the difference at the origin."""
    if not most_degrees(len(difference), horizon):
        return TestResult(reason=FEW_DATES)
    unit = difference / np.abs(difference).max()
    later = unit[horizon:]
    moments = np.column_stack([later, later * unit[:-horizon]])
    total = moments.sum(axis=0)
    return chi_squared(total @ np.linalg.lstsq(_overlapping(moments, horizon), total)[0], 2)


def pair_tests(differences: Floats, horizon: int) -> list[dict[str, TestResult]]:
    """Every test of each row, by name."""
    found = []
    for difference, hac in zip(differences, mean_tests(differences, horizon), strict=True):
        reason = untestable(difference, horizon)
        results = {
            test.__name__: TestResult(reason=reason) if reason else test(difference, horizon)
            for test in (dm, dm_asymptotic, sign, wilcoxon, gw)
        }
        # On a constant alone, Giacomini and White's statistic is Diebold and Mariano's, squared.
        squared = hac._replace(statistic=hac.statistic and hac.statistic**2)
        found.append(results | {"gw_unconditional": squared, "dm_hac": hac})
    return found


SIGNED_TESTS = ("dm", "dm_asymptotic", "sign", "wilcoxon", "dm_hac")
"""Their statistics are negative when the first forecast has the smaller loss."""


def clark_west(outcome: Floats, larger: Floats, nested: Floats, horizon: int) -> TestResult:
    """One-sided: a positive statistic says that the larger model improves on the one it nests."""
    adjusted = 2 * (outcome - nested) * (larger - nested)
    if reason := untestable(adjusted, horizon):
        return TestResult(reason=reason)
    if not most_degrees(len(adjusted), horizon):
        return TestResult(reason=FEW_DATES)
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
