"""Evaluate a formula's text with Python's own parser, and none of volflow's code."""

from functools import partial

import numpy as np
from scipy.stats import norm


def _weighted(values, weights):
    means = np.convolve(values, weights / weights.sum(), "valid")
    return np.append([np.nan] * (len(weights) - 1), means)


FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "cbrt", "sin", "cos", "abs")},
    "ncdf": norm.cdf,
    "lag1": lambda values: np.append(np.nan, values[:-1]),
    "neg": lambda values: np.minimum(values, 0),
    "mean66": lambda values: _weighted(values, np.ones(66)),
    **{f"ewm{k}": partial(_weighted, weights=0.5 ** (np.arange(5 * k) / k)) for k in (1, 2, 3, 12)},
    "mean5": lambda values: np.append([np.nan] * 4, np.convolve(values, np.ones(5) / 5, "valid")),
}


def evaluated(text, columns):
    with np.errstate(all="ignore"):
        values = eval(text.replace("^", "**"), {"__builtins__": {}}, FUNCTIONS | columns)
    return np.broadcast_to(values, len(next(iter(columns.values()))))
