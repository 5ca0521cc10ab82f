"""The log-likelihoods of a batch of samples, as an objective for the optimiser."""

import jax
import numpy as np

from volflow.arrays import Floats, Ints
from volflow.models.shared.likelihood.densities import Density
from volflow.models.shared.likelihood.kernel import OUTER, SCORE, VALUE, Totals, run_tile
from volflow.models.shared.likelihood.recursion import Prepared, Recursion
from volflow.models.shared.samples import MAX_ROWS, MAX_SAMPLES

_TILE = 128  # samples per pass: larger tiles fall out of the first-level cache


class Surface:
    def __init__(self, recursion: Recursion, density: Density, prepared: Prepared) -> None:
        self._model = recursion, density
        self._prepared = prepared
        # One spare value in front gives the first sample a `yesterday`.
        self._rows = {name: _padded(x, MAX_ROWS + 1, 1) for name, x in prepared.rows.items()}
        self._known = {name: _padded(x, MAX_SAMPLES, 0) for name, x in prepared.known.items()}

    def totals(self, points: Floats, sample: Ints, order: int = VALUE) -> Totals:
        """Evaluate `points` (k, n), each on the sample that `sample` (n,) gives it."""
        count = len(sample)
        lanes = np.vstack(
            [points, self._prepared.first[sample] + 1, self._prepared.days[sample], sample]
        )
        lanes = np.pad(lanes, ((0, 0), (0, -count % _TILE if count else _TILE)), constant_values=1)
        tiles = [
            run_tile(*self._model, order, self._rows, self._known, lanes[:, at : at + _TILE])
            for at in range(0, max(count, 1), _TILE)
        ]
        joined: Totals = jax.tree.map(lambda *x: np.concatenate(x, axis=-1)[..., :count], *tiles)
        return joined

    def slope(self, points: Floats, problem: Ints) -> tuple[Floats, Floats]:
        totals = self.totals(points, problem, SCORE)
        return totals.loglik, totals.score

    def curvature(self, points: Floats, problem: Ints) -> tuple[Floats, Floats, Floats]:
        totals = self.totals(points, problem, OUTER)
        return totals.loglik, totals.score, totals.outer


def _padded(values: Floats, size: int, offset: int) -> jax.Array:
    buffer = np.zeros(size)
    buffer[offset : offset + len(values)] = values
    placed: jax.Array = jax.device_put(buffer)
    return placed
