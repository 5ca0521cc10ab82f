"""Maximum likelihood for a batch of samples: starts, climbs, statuses and standard errors."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volflow.arrays import Bools, Floats, Ints
from volflow.models.shared.likelihood.densities import Density
from volflow.models.shared.likelihood.errors import sandwich, with_errors
from volflow.models.shared.likelihood.kernel import OUTER
from volflow.models.shared.likelihood.recursion import Bounds, Named, Prepared, Recursion
from volflow.models.shared.likelihood.surface import Surface
from volflow.models.shared.protocol import Status
from volflow.optimise.newton import maximise

Starts = Sequence[Sequence[Mapping[str, float | Floats]]]
"""Groups of candidate points. The best of each group is climbed, so give one group to each
region in which a separate peak may lie. A value is a number, or one per sample."""

_HESSIAN_STEP = 1e-8


class Estimate(NamedTuple):
    status: Ints
    point: Floats  # (samples, k), in the optimiser's coordinates
    loglik: Floats  # of the first equation, in the sample's units
    extra: Floats  # of the second
    parameters: dict[str, Floats]  # as reported, each with its se_<name>


def estimate(
    recursion: Recursion,
    density: Density,
    prepared: Prepared,
    starts: Starts,
    report: Callable[[Named], Named],
    usable: Bools,
    hopeless: float = 20.0,
) -> Estimate:
    """Fit the `usable` samples; the others fail.

    `report` turns the recursion's parameters into those to publish, in the data's own units.
    A start that lies `hopeless` below the sample's best start is not climbed.
    """
    bounds = {**recursion.bounds, **density.bounds}
    lower, upper = np.array(list(bounds.values())).T
    surface = Surface(recursion, density, prepared)
    groups = [[{**density.start, **start} for start in group] for group in starts]
    points, sample = _screen(surface, groups, bounds, usable, hopeless)
    peaks = maximise(surface, points, sample, len(usable), lower, upper)

    found = np.isfinite(peaks.value)
    free = (peaks.point > lower[:, None]) & (peaks.point < upper[:, None])
    status = np.select(
        [~found, ~peaks.converged, ~free.all(axis=0)],
        [Status.FAILED, Status.NOT_CONVERGED, Status.BOUNDARY],
        Status.OK,
    )

    def published(point: Floats) -> dict[str, Floats]:
        named = dict(zip(bounds, point, strict=True))
        return {**report(recursion.parameters(named)), **density.parameters(named)}

    totals = surface.totals(peaks.point, np.arange(len(usable)), OUTER)
    hessian = _hessian(surface, peaks.point, totals.score, upper)
    covariance = sandwich(hessian, totals.outer.transpose(2, 0, 1), free.T)
    parameters = with_errors(published, peaks.point, covariance)
    return Estimate(status, peaks.point.T, totals.loglik - totals.extra, totals.extra, parameters)


def final_state(
    recursion: Recursion, density: Density, prepared: Prepared, point: Floats
) -> tuple[Named, Named]:
    """Filter each sample with its own `point`. Return the parameters and the last state."""
    totals = Surface(recursion, density, prepared).totals(point.T, np.arange(len(point)))
    named = dict(zip([*recursion.bounds, *density.bounds], point.T, strict=True))
    return {**recursion.parameters(named), **density.parameters(named)}, totals.state


def _screen(
    surface: Surface, starts: Starts, bounds: Bounds, usable: Bools, hopeless: float
) -> tuple[Floats, Ints]:
    """Pick the best point of each group with the cheap pass. Return them and their samples."""
    (sample,) = usable.nonzero()
    chosen, values = [], []
    for group in starts:
        points = np.array(
            [
                [
                    np.broadcast_to(start[name], usable.shape)[sample].clip(*limits)
                    for start in group
                ]
                for name, limits in bounds.items()
            ]
        )
        # A sample's candidates go side by side, so that its rows are fetched once.
        flat = points.transpose(0, 2, 1).reshape(len(bounds), -1)
        value = surface.totals(flat, np.repeat(sample, len(group))).loglik.reshape(-1, len(group))
        value = np.where(np.isfinite(value), value, -np.inf)
        chosen.append(points[:, value.argmax(axis=1), np.arange(len(sample))])
        values.append(value.max(axis=1))
    hopeful = (np.array(values) > np.max(values, axis=0) - hopeless).T
    return np.stack(chosen, axis=-1)[:, hopeful], sample[hopeful.nonzero()[0]]


def _hessian(surface: Surface, point: Floats, score: Floats, upper: Floats) -> Floats:
    """Return minus the Hessian as (samples, k, k), from differences of the exact score."""
    size, count = point.shape
    step = np.where(point + _HESSIAN_STEP < upper[:, None], _HESSIAN_STEP, -_HESSIAN_STEP).T
    moved = point[:, :, None] + np.eye(size)[:, None, :] * step
    _, slopes = surface.slope(moved.reshape(size, -1), np.repeat(np.arange(count), size))
    hessian = ((score[:, :, None] - slopes.reshape(moved.shape)) / step).transpose(1, 0, 2)
    symmetric: Floats = (hessian + hessian.mT) / 2
    return symmetric
