"""Backtests of value at risk and expected shortfall. Both are returns, and so negative."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array
from scipy.special import xlogy

from volflow.arrays import Bools, Floats, Ints
from volflow.evaluate.pairwise import TestResult, chi_squared

_DQ_LAGS = 4
_DQ_DRAWS = 999


def _loglik(hits: Bools, chance: float | None = None) -> float:
    """Of independent breaches with this chance, by default their own rate."""
    count = int(hits.sum())
    chance = count / max(len(hits), 1) if chance is None else chance
    return float(xlogy(count, chance) + xlogy(len(hits) - count, 1 - chance))


def coverage_tests(returns: Floats, at_risk: Floats, level: float) -> dict[str, TestResult]:
    """Kupiec's test of the rate, Christoffersen's of independence and of both, and the DQ test."""
    hits = returns < at_risk
    rate = 2 * (_loglik(hits) - _loglik(hits, level))
    before, after = hits[:-1], hits[1:]
    clustering = 2 * (_loglik(after[before]) + _loglik(after[~before]) - _loglik(after))
    return {
        "kupiec": chi_squared(rate, 1),
        "independence": chi_squared(clustering, 1),
        "conditional_coverage": chi_squared(rate + clustering, 2),
        "dq": _dynamic_quantile(hits, at_risk, level),
    }


def _dynamic_quantile(hits: Bools, at_risk: Floats, level: float) -> TestResult:
    """Regress breaches on a constant, the VaR and four lags.

    Breaches are too rare for the statistic to be chi-squared. So it is ranked among those of
    independent breaches at the right rate, beside the same VaR.
    """
    days = len(hits)
    if days <= 3 * _DQ_LAGS:
        return TestResult(reason="too few dates")
    (own,) = _dq_statistics(_histories(np.flatnonzero(hits), 1, days), at_risk, level)
    larger = np.sum(_dq_statistics(_simulated(days, level), at_risk, level) >= own * (1 - 1e-9))
    return TestResult(float(own), float(1 + larger) / (1 + _DQ_DRAWS))


@lru_cache(maxsize=4)
def _simulated(days: int, level: float) -> list[csr_array]:
    cells, rng = _DQ_DRAWS * days, np.random.default_rng(0)
    waits = rng.standard_exponential(int(level * cells + 8 * np.sqrt(level * cells) + 8))
    places = np.cumsum(1 + (waits / -np.log1p(-level)).astype(np.int64)) - 1
    return _histories(places[places < cells], _DQ_DRAWS, days)


def _histories(places: Ints, count: int, days: int) -> list[csr_array]:
    """Cut a run of breaches into (count, days). Entry g has those that follow one by g days."""
    breached = np.zeros(count * days, bool)
    breached[places] = True
    return [
        csr_array(
            (np.ones(len(own)), own % days, np.searchsorted(own, days * np.arange(count + 1))),
            shape=(count, days),
        )
        for own in (places, *(places[breached[places - g]] for g in range(1, _DQ_LAGS + 1)))
    ]


def _dq_statistics(histories: list[csr_array], at_risk: Floats, level: float) -> Floats:
    """Of each history, from cross products that are summed over its breaches, not its days."""
    size, later = _DQ_LAGS + 1, at_risk[_DQ_LAGS:]
    varying = (later - later.mean()) / later.std() if np.ptp(later) else 0 * later
    # What a breach on each day meets in the rows where it is lag 0, 1 and so on.
    ones, values = (
        sliding_window_view(np.pad(column, _DQ_LAGS), size) for column in (later**0, varying)
    )
    gram = np.zeros((histories[0].shape[0], size + 2, size + 2))  # lags 0 to 4, constant, VaR
    for gap, pairs in enumerate(histories):
        lag = np.arange(size - gap)
        gram[:, lag, lag + gap] = gram[:, lag + gap, lag] = pairs @ ones[:, lag]
    gram[:, :size, -2] = gram[:, -2, :size] = gram[:, range(size), range(size)]
    gram[:, :size, -1] = gram[:, -1, :size] = histories[0] @ values
    gram[:, -2, -2] = gram[:, -1, -1] = len(later)
    moments = gram[:, 1:, 0] - level * gram[:, 1:, -2]
    ridge = 1e-10 * np.eye(size + 1)  # for lags with no breach
    solved = np.linalg.solve(gram[:, 1:, 1:] + ridge, moments[..., None])[..., 0]
    statistics: Floats = (moments * solved).sum(axis=1) / (level * (1 - level))
    return statistics


def fz0(returns: Floats, at_risk: Floats, shortfall: Floats, level: float) -> Floats:
    """The joint loss of Patton, Ziegel and Chen. NaN where the shortfall is not negative."""
    shortfall = np.where(shortfall < 0, shortfall, np.nan)
    beyond = np.maximum(at_risk - returns, 0)
    loss: Floats = (at_risk - beyond / level) / shortfall + np.log(-shortfall) - 1
    return loss
