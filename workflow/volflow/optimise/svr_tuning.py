"""Choose a nu-SVR's C, nu and gamma, searching the unit cube. C and gamma are on log scales."""

from functools import partial
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from volflow.optimise.krill import KrillHerd
from volflow.optimise.population import minimise
from volflow.optimise.svr import Problem, Solution, Start, cold_start, solve

TOLERANCE = 1e-3  # libsvm's default
# While searching, a fit is cut off after this many rounds per row. Those that need more have a
# large C and overfit; a krill that stays there carries on from where it stopped.
_ROUNDS_PER_ROW = 2

_AXES = np.linspace(0, 1, 7), np.linspace(0, 1, 5), np.linspace(0, 1, 7)
GRID = np.array([(c, nu, gamma) for gamma, nu, c in product(*_AXES)])  # C changes fastest


def hyperparameters(point: Any) -> tuple[Any, Any, Any]:
    """C from 0.001 to 100, nu from 0.05 to 0.95, and gamma from 0.001 to 10."""
    return 10 ** (5 * point[0] - 3), 0.05 + 0.9 * point[1], 10 ** (4 * point[2] - 3)


def _trial(problem: Problem, point: Array, start: Start) -> tuple[Array, Start]:
    rounds = _ROUNDS_PER_ROW * problem.distances.shape[1]
    solution = solve(problem, *hyperparameters(point), start, TOLERANCE, rounds)
    return solution.rmse, solution.start


@jax.jit
def grid_errors(problem: Problem) -> Array:
    """The RMSE at each point of GRID."""
    errors: Array = lax.map(lambda point: _trial(problem, point, cold_start(problem))[0], GRID)
    return errors


@partial(jax.jit, static_argnums=(2, 3))
def krill_search(problem: Problem, seed: int, size: int, iterations: int) -> tuple[Array, Array]:
    """Return the best point, and the least RMSE after each iteration."""

    def herd_errors(points: Array, starts: Start) -> tuple[Array, Start]:
        # One after another: under vmap, every krill would wait for the slowest.
        found: tuple[Array, Start] = lax.map(lambda each: _trial(problem, *each), (points, starts))
        return found

    placing, moving = jax.random.split(jax.random.key(seed))
    starts = jax.tree.map(lambda x: jnp.broadcast_to(x, (size, *x.shape)), cold_start(problem))
    points = jax.random.uniform(placing, (size, 3))
    search = minimise(KrillHerd(), herd_errors, moving, points, iterations, memory=starts)
    return search.best, search.history


@jax.jit
def final_fit(problem: Problem, point: Array) -> Solution:
    return solve(problem, *hyperparameters(point), cold_start(problem), TOLERANCE / 100, 500_000)
