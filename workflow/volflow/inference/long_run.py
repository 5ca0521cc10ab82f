"""Long-run variances from a series' slowest cosine waves (Lazarus, Lewis, Stock and Watson)."""

import numpy as np

from volflow.arrays import Floats

FEWEST_WAVES = 3


def waves(days: int, horizon: int) -> int:
    """How many waves are slow enough to show the long-run variance: the degrees of freedom."""
    return min(int(0.4 * days ** (2 / 3) + 1e-9), days // (3 * horizon))


def transforms(values: Floats, count: int) -> Floats:
    """The first cosine transforms along the last axis, scaled like sqrt(days) times the mean.

    They are nearly independent and normal, with mean 0 and the long-run variance.
    """
    days = values.shape[-1]
    turn = np.exp(-0.5j * np.pi * np.arange(1, count + 1) / days) * np.sqrt(2 / days)
    centred = values - values.mean(axis=-1, keepdims=True)
    found: Floats = (np.fft.rfft(centred, 2 * days)[..., 1 : count + 1] * turn).real
    return found
