"""Krill Herd (Gandomi and Alavi), with crossover and mutation.

Each krill moves by the pull of its neighbours and of the best point so far, by foraging toward
the herd's centre of food and its own best point, and by diffusion. K(i, j) below is the difference
of two costs over the herd's range of costs, positive when j is better than i.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from volflow.optimise.population import Evaluate, Members


class Herd(NamedTuple):
    induced: Array
    foraging: Array
    own_best: Array
    own_least: Array


@dataclass(frozen=True)
class KrillHerd:
    induced_speed: float = 0.01
    foraging_speed: float = 0.02
    diffusion_speed: float = 0.005
    time_constant: float = 0.5
    """The time step is this times the sum of the ranges, which on the cube is the dimension."""

    def start(self, members: Members) -> Herd:
        still = jnp.zeros_like(members.points)
        return Herd(still, still, members.points, members.costs)

    def step(
        self,
        key: Array,
        members: Members,
        state: Herd,
        best: Array,
        least: Array,
        progress: Array,
        evaluate: Evaluate,
    ) -> tuple[Members, Herd]:
        x = members.points
        size, dimensions = x.shape
        draws = jax.random.uniform(
            key, (size, 6 + 3 * dimensions), x.dtype
        )  # one call compiles fastest
        pull, scale, repair = jnp.split(draws[:, :3], 3, axis=1)
        drift, crossing, mutating = jnp.split(draws[:, 6:], 3, axis=1)
        others = jnp.arange(size)[:, None] + 1 + (draws[:, 3:6] * (size - 1)).astype(int)
        donor, plus, minus = others.T % size

        worst = jnp.where(jnp.isfinite(members.costs), members.costs, least).max()
        costs, spread = jnp.minimum(members.costs, worst), worst - least

        def advantage(other: Array, own: Array = costs) -> Array:
            """K(i, other), as a column."""
            return jnp.where(spread > 0, (own - jnp.minimum(other, worst)) / spread, 0.0)[..., None]

        offsets = x[None] - x[:, None]
        distances = jnp.linalg.norm(offsets, axis=-1)
        sensed = distances < distances.sum(axis=1, keepdims=True) / (5 * size)
        local = (sensed[..., None] * advantage(costs[None], costs[:, None]) * _unit(offsets)).sum(
            axis=1
        )
        behind = advantage(least)
        target = 2 * (pull + progress) * behind * _unit(best - x)
        inertia = 0.1 + 0.8 * (1 - progress)
        induced = self.induced_speed * (local + target) + inertia * state.induced

        # Food lies at the mean of the krill weighted by 1 / cost. Costs are first mapped onto
        # 0.1 to 1.1, since the formula needs them positive and is changed by a constant.
        weights = 1 / (0.1 + behind)
        centre = (weights * x).sum(axis=0, keepdims=True) / weights.sum()
        food = evaluate(centre, members.take(costs.argmin(keepdims=True)).memory)
        appetite = 2 * (1 - progress) * advantage(food.costs) * _unit(centre - x)
        habit = advantage(state.own_least) * _unit(state.own_best - x)
        foraging = self.foraging_speed * (appetite + habit) + inertia * state.foraging

        diffusion = self.diffusion_speed * (1 - progress) * (2 * drift - 1)
        moved = x + self.time_constant * dimensions * (induced + foraging + diffusion)
        moved = jnp.where(crossing < 0.2 * behind, moved[donor], moved)
        mutated = (behind > 0) & (mutating * behind < 0.05)
        moved = jnp.where(mutated, best[None] + scale * (x[plus] - x[minus]), moved)
        # A krill that leaves the cube is put between the wall and the best point.
        wall = jnp.clip(moved, 0, 1)
        moved = jnp.where(moved == wall, moved, repair * wall + (1 - repair) * best[None])

        herd = evaluate(moved, members.memory)
        better = herd.costs < state.own_least
        own_best = jnp.where(better[:, None], moved, state.own_best)
        return herd, Herd(induced, foraging, own_best, jnp.minimum(herd.costs, state.own_least))


def _unit(vectors: Array) -> Array:
    length: Array = jnp.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / (length + 1e-12)
