"""Backtests of value at risk and expected shortfall. Both are returns, and so negative."""

import numpy as np
from scipy.special import xlogy

from volflow.arrays import Bools, Floats
from volflow.evaluate.pairwise import TestResult, chi_squared

_DQ_LAGS = 4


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
        "dq": _dynamic_quantile(hits.astype(np.float64) - level, at_risk, level),
    }


def _dynamic_quantile(hits: Floats, at_risk: Floats, level: float) -> TestResult:
    """Regress breaches on a constant, the VaR and four lags. Degrees of freedom are their rank."""
    if len(hits) <= 3 * _DQ_LAGS:
        return TestResult(reason="too few dates")
    lags = [hits[_DQ_LAGS - lag : -lag] for lag in range(1, _DQ_LAGS + 1)]
    later = hits[_DQ_LAGS:]
    x = np.column_stack(
        [np.ones(len(later)), at_risk[_DQ_LAGS:] / (np.abs(at_risk).mean() or 1), *lags]
    )
    coefficients, _, rank, _ = np.linalg.lstsq(x, later, rcond=1e-10)
    return chi_squared(later @ x @ coefficients / (level * (1 - level)), int(rank))


def fz0(returns: Floats, at_risk: Floats, shortfall: Floats, level: float) -> Floats:
    """The joint loss of Patton, Ziegel and Chen. NaN where the shortfall is not negative."""
    shortfall = np.where(shortfall < 0, shortfall, np.nan)
    beyond = np.maximum(at_risk - returns, 0)
    loss: Floats = (at_risk - beyond / level) / shortfall + np.log(-shortfall) - 1
    return loss
