"""The best single member of the linear pool. Fits come one window at a time."""

import numpy as np

from volflow.config.models.returns import BestLinear
from volflow.models.returns import pool
from volflow.models.shared.protocol import Fits, Forecasts, Status
from volflow.models.shared.windows import Windows


def fit(settings: BestLinear, windows: Windows, steps: int) -> Fits:
    found = pool.ranked(settings, windows)
    if found is None:
        return Fits(np.array([Status.FAILED]))
    columns = {
        "selected": found["name"][:1],
        "pool_size": np.array([len(found["name"])]),
        "in_set": found["in_set"][None],
    }
    return Fits(np.array([Status.OK]), columns, pool.leaders(found, 1))


def forecast(settings: BestLinear, fits: Fits, history: Windows, steps: int) -> Forecasts:
    return Forecasts(pool.at_origins(settings, fits.held, history) * fits.held["scale"][:, None])
