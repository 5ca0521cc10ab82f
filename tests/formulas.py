"""Evaluate a formula's text with Python's own parser, and none of volflow's code."""

import numpy as np
from scipy.stats import norm

FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "cbrt", "sin", "cos", "abs")},
    "ncdf": norm.cdf,
    "lag1": lambda values: np.append(np.nan, values[:-1]),
    "mean5": lambda values: np.append([np.nan] * 4, np.convolve(values, np.ones(5) / 5, "valid")),
}


def evaluated(text, columns):
    with np.errstate(all="ignore"):
        values = eval(text.replace("^", "**"), {"__builtins__": {}}, FUNCTIONS | columns)
    return np.broadcast_to(values, len(next(iter(columns.values()))))
