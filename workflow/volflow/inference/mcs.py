"""The Model Confidence Set of Hansen, Lunde and Nason, by Barde's two-pass algorithm."""

import numpy as np

from volflow.arrays import Floats
from volflow.inference.bootstrap import mean_errors


def confidence_set(losses: Floats, resamples: int, seed: int) -> Floats:
    """Return each model's p-value under the range statistic. Equal columns get equal values.

    The set at confidence c holds the models whose p-value is at least 1 - c.
    """
    first: dict[bytes, int] = {}
    twin = [first.setdefault(column.tobytes(), index) for index, column in enumerate(losses.T)]
    distinct, place = np.unique(twin, return_inverse=True)
    own = losses[:, distinct]
    return from_errors(own.mean(axis=0), mean_errors(own, resamples, seed))[place]


def from_errors(means: Floats, errors: Floats) -> Floats:
    """The same, from mean losses and their bootstrap errors (models, resamples)."""
    count, resamples = errors.shape
    precision, score = np.zeros((count, count)), np.zeros(count)
    for k in range(1, count):  # a model's score is the statistic at which it would be removed
        gaps = errors[:k] - errors[k]
        deviation = np.sqrt(np.einsum("ij,ij->i", gaps, gaps) / resamples)
        precision[k, :k] = precision[:k, k] = 1 / np.maximum(deviation, 1e-150)
        ratio = (means[k] - means[:k]) * precision[k, :k]
        score[k] = max(0.0, ratio.max())
        score[:k] = np.where(-ratio >= score[k], np.maximum(score[:k], -ratio), score[:k])
    order = np.lexsort((means, score))
    errors, precision = errors[order], precision[order][:, order]
    largest, steps = np.zeros(resamples), np.ones(count)
    for k in range(1, count):
        gaps = errors[:k] - errors[k]
        gaps *= precision[k, :k, None]
        largest = np.maximum(largest, np.maximum(gaps.max(axis=0), -gaps.min(axis=0)))
        steps[k] = np.mean(largest >= score[order[k]])
    p_values = np.empty(count)
    p_values[order] = np.maximum.accumulate(steps[::-1])[::-1]
    return p_values
