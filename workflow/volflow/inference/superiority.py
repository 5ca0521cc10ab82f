"""Whether any rival beats a benchmark (Hansen's SPA), and which do (Romano and Wolf's StepM)."""

from typing import NamedTuple

import numpy as np

from volflow.arrays import Floats
from volflow.inference.bootstrap import mean_errors


class Superiority(NamedTuple):
    statistics: Floats
    """Each rival's studentised gain; NaN where its gain never varies."""
    stepm: Floats
    """Each rival's p-value, adjusted for the search over all of them. The least is SPA's."""


def superiority(gains: Floats, resamples: int, seed: int) -> Superiority:
    """`gains` is the benchmark's loss less each rival's: (days, rivals).

    As in Hansen's consistent p-value, a clearly worse rival keeps its negative mean under the null.
    """
    statistics, p_values = np.full((2, gains.shape[1]), np.nan)
    (varying,) = np.ptp(gains, axis=0).nonzero()
    errors = mean_errors(gains[:, varying], resamples, seed)
    deviation = np.sqrt((errors**2).mean(axis=1))
    ratio = statistics[varying] = gains[:, varying].mean(axis=0) / deviation
    hopeless = ratio < -np.sqrt(2 * np.log(np.log(len(gains))))
    null = errors / deviation[:, None] + np.where(hopeless, ratio, 0.0)[:, None]
    order = np.argsort(ratio)
    # Each rival faces the largest of itself and those that are weaker.
    steps = (np.maximum.accumulate(null[order]) > ratio[order, None]).mean(axis=1)
    steps = np.where(ratio[order] > 0, steps, 1.0)
    p_values[varying[order]] = np.maximum.accumulate(steps[::-1])[::-1]
    return Superiority(statistics, p_values)
