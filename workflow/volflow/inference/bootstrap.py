"""The stationary bootstrap of Politis and Romano, for means."""

import numpy as np

from volflow.arrays import Floats

FEWEST_DAYS = 10
_AT_ONCE = 250


def mean_errors(values: Floats, resamples: int, seed: int) -> Floats:
    """Return each resample's column means less the sample's: (columns, resamples).

    Blocks have a mean length of floor(sqrt(days)). A seed draws the same days for every column.
    """
    days, rng = len(values), np.random.default_rng(seed)
    centred, position, errors = values - values.mean(axis=0), np.arange(days), []
    for count in np.diff([*range(0, resamples, _AT_ONCE), resamples]):
        restarts = rng.random((count, days)) < 1 / int(np.sqrt(days))
        restarts[:, 0] = True
        shifts = rng.integers(days, size=np.count_nonzero(restarts))
        drawn = (position + shifts[np.cumsum(restarts).reshape(count, days) - 1]) % days
        cells = drawn + days * np.arange(count)[:, None]
        times = np.bincount(cells.ravel(), minlength=count * days).reshape(count, days)
        errors.append(times.astype(float) @ centred / days)
    return np.ascontiguousarray(np.concatenate(errors).T)
