"""The log-likelihoods of a batch of windows, as an objective for the optimiser."""

import jax
import numpy as np

from volflow.arrays import Floats, Ints
from volflow.models.shared.likelihood.densities import Density
from volflow.models.shared.likelihood.kernel import OUTER, SCORE, VALUE, Totals, run_tile
from volflow.models.shared.likelihood.recursion import Recursion, Sample
from volflow.models.shared.windows import MAX_ROWS, MAX_WINDOWS

_TILE = 128  # windows per pass: larger tiles fall out of the first-level cache


class Surface:
    def __init__(self, recursion: Recursion, density: Density, sample: Sample) -> None:
        self._model = recursion, density
        self._sample = sample
        # One spare value in front gives the first window a `yesterday`.
        self._rows = {name: _padded(x, MAX_ROWS + 1, 1) for name, x in sample.rows.items()}
        self._known = {name: _padded(x, MAX_WINDOWS, 0) for name, x in sample.known.items()}

    def totals(self, points: Floats, window: Ints, order: int = VALUE) -> Totals:
        """Evaluate `points` (k, n), each on the window that `window` (n,) gives it."""
        count = len(window)
        lanes = np.vstack(
            [points, self._sample.first[window] + 1, self._sample.days[window], window]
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
