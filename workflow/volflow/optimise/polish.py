"""Refine a point of the unit cube by projected gradient steps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from volflow.optimise.fusion import as_one_function


def polish(cost: Callable[[Array], Array], point: Array, steps: int) -> tuple[Array, Array]:
    """Run Adam with a falling rate. Return the best point seen, start included, and its cost."""
    adam = optax.adam(optax.warmup_cosine_decay_schedule(0.0, 0.04, steps // 10, steps), b2=0.99)

    def step(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], tuple[Array, Array]]:
        point, state = carry
        value, slope = as_one_function(jax.value_and_grad(cost))(point)
        change, state = adam.update(jnp.nan_to_num(slope, posinf=0, neginf=0), state)
        return (jnp.clip(point + change, 0, 1), state), (point, value)

    _, (points, values) = lax.scan(step, (point, adam.init(point)), length=steps)
    best = jnp.where(jnp.isfinite(values), values, jnp.inf).argmin()
    return points[best], values[best]
