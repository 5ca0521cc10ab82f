"""Regressions of the outcome on forecasts, with Newey-West standard errors."""

from typing import NamedTuple

import numpy as np

from volflow.arrays import Floats
from volflow.evaluate.pairwise import TestResult, chi_squared, long_run, two_sided


class Regression(NamedTuple):
    coefficients: Floats  # the constant first
    covariance: Floats
    r_squared: float

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def regress(outcome: Floats, forecasts: list[Floats], horizon: int) -> Regression | str:
    """Return the fit, or why there is none. Lags: 4 (n / 100)^(2/9), and horizon - 1 at least."""
    n = len(outcome)
    if n < 10:
        return "too few dates"
    x = np.column_stack([np.ones(n), *forecasts])
    size = np.abs(x).max(axis=0)
    x /= np.where(size > 0, size, 1)
    if np.linalg.cond(gram := x.T @ x) > 1e13:
        return "the forecasts are constant or collinear"
    inverse = np.linalg.inv(gram)
    coefficients = inverse @ (x.T @ outcome)
    residuals = outcome - x @ coefficients
    if residuals @ residuals <= 1e-20 * (outcome @ outcome):
        return "the outcome is fitted exactly"
    lags = max(horizon - 1, int(4 * (n / 100) ** (2 / 9)))
    covariance = inverse @ long_run(x * residuals[:, None], lags) @ inverse
    r_squared = float(1 - residuals.var() / outcome.var())
    return Regression(coefficients / size, covariance / np.outer(size, size), r_squared)


def mincer_zarnowitz(fit: Regression) -> TestResult:
    """The Wald test of an unbiased forecast: a constant of 0 and a slope of 1."""
    gap = (fit.coefficients - [0, 1]) / fit.errors
    correlation = fit.covariance / np.outer(fit.errors, fit.errors)
    return chi_squared(float(gap @ np.linalg.pinv(correlation) @ gap), 2)


def encompassing(fit: Regression) -> TestResult:
    """The t-test that the first forecast adds nothing to the second."""
    return two_sided(fit.coefficients[1] / fit.errors[1])
