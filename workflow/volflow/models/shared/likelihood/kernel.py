"""One compiled pass over a tile of samples: log-likelihood, score and its outer product.

The step of one sample is vmapped over a tile and looped over time. Derivatives of the state are
carried forward beside it, so nothing is stored per day. Samples lie end to end in a buffer of
fixed size and the loop's length is a run-time value, so a model compiles once, whatever the
number and lengths of its samples.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from volflow.models.shared.likelihood.densities import Density
from volflow.models.shared.likelihood.recursion import Named, Recursion, Scalar
from volflow.optimise.fusion import as_one_function

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_cpu_enable_async_dispatch", False)  # a pass is too short to hand over

VALUE, SCORE, OUTER = range(3)  # how much a pass computes

# XLA's float64 logarithm is not vectorised and would be most of a pass. So variances are
# multiplied over a block of days, and one logarithm is taken of the product.
_BLOCK = 16


class Totals(NamedTuple):
    """Sums over the days of each sample, which is the last axis."""

    loglik: Any
    extra: Any  # the part of loglik that belongs to a second equation; OUTER only
    state: Any  # after the last day; VALUE only
    score: Any  # (k, samples), from SCORE up
    outer: Any  # (k, k, samples), OUTER only


class _Carry(NamedTuple):
    totals: Totals
    product: Array
    yesterday: Named
    tangents: Any  # state name -> parameter name -> derivative


def _day(
    recursion: Recursion,
    density: Density,
    order: int,
    p: Named,
    c: Named,
    carry: _Carry,
    today: Named,
    scored: Array,
) -> _Carry:
    """Advance one sample by one day. Past the sample's end, `scored` is false."""
    totals = carry.totals

    def step(p: Named, c: Named, state: Named) -> tuple[Scalar, Scalar, Named, Scalar]:
        day = recursion.step(p, state, today, carry.yesterday)
        rest = density.log_density(c, day.residual, _reciprocal(day.variance)) + day.extra
        return rest, day.variance, day.state, day.extra

    rest, variance, state, extra = step(p, c, totals.state)
    product = carry.product * jnp.where(scored, variance, 1.0)
    totals = totals._replace(loglik=totals.loglik + jnp.where(scored, rest, 0.0))
    if order == VALUE:
        state = {name: jnp.where(scored, state[name], totals.state[name]) for name in state}
        return _Carry(totals._replace(state=state), product, today, None)

    def loglik(*inputs: Named) -> Scalar:
        rest, variance, *_ = step(*inputs)
        return rest - 0.5 * variance * lax.stop_gradient(_reciprocal(variance))  # d ln h = dh / h

    def total(by_p: Named, by_state: Named) -> Named:
        """The chain rule through the state."""
        return {i: sum((by_state[s] * carry.tangents[s][i] for s in state), by_p[i]) for i in p}

    def next_state(name: str, p: Named, state: Named) -> Scalar:
        return step(p, c, state)[2][name]

    by_p, by_c, by_state = jax.grad(loglik, (0, 1, 2))(p, c, totals.state)
    terms = jax.tree.leaves((total(by_p, by_state), by_c))
    score = [jnp.where(scored, term, 0.0) for term in terms]
    tangents = {s: total(*jax.grad(next_state, (1, 2))(s, p, totals.state)) for s in state}
    totals = totals._replace(
        state=state, score=[a + b for a, b in zip(totals.score, score, strict=True)]
    )
    if order == OUTER:
        products = [a * b for i, a in enumerate(score) for b in score[: i + 1]]
        totals = totals._replace(
            outer=[a + b for a, b in zip(totals.outer, products, strict=True)],
            extra=totals.extra + jnp.where(scored, extra, 0.0),
        )
    return _Carry(totals, product, today, tangents)


@jax.custom_jvp
def _reciprocal(x: Scalar) -> Scalar:
    """1 / x, with a derivative that reuses it: division is the slowest operation in a step."""
    return 1 / x


_reciprocal.defjvps(lambda change, result, x: -change * result * result)


def _sweep(
    recursion: Recursion,
    density: Density,
    order: int,
    p: Named,
    c: Named,
    known: Named,
    rows: Named,
    first: Array,
    days: Array,
) -> Totals:
    """Run a tile through time. Derivatives are by the leaves of (p, c)."""

    def read(day: Array | int) -> Named:
        at = first + jnp.minimum(day, days - 1)
        return {
            name: column.at[at].get(mode="promise_in_bounds", wrap_negative_indices=False)
            for name, column in rows.items()
        }

    def one_day(day: Array, carry: _Carry) -> _Carry:
        advance = jax.vmap(partial(_day, recursion, density, order))
        return advance(p, c, carry, read(day), day < days)

    def one_block(block: Array, carry: _Carry) -> _Carry:
        carry = lax.fori_loop(block * _BLOCK, (block + 1) * _BLOCK, one_day, carry)
        loglik = carry.totals.loglik - 0.5 * jnp.log(carry.product)
        return carry._replace(totals=carry.totals._replace(loglik=loglik), product=zero + 1)

    zero = jnp.zeros(days.shape)
    size = len(p) + len(c)
    totals = Totals(
        zero,
        zero,
        jax.vmap(recursion.start)(p, known),
        [zero] * size if order >= SCORE else None,
        [zero] * (size * (size + 1) // 2) if order == OUTER else None,
    )
    tangents = jax.vmap(jax.jacrev(recursion.start))(p, known) if order >= SCORE else None
    blocks = (days.max() + _BLOCK - 1) // _BLOCK
    last: _Carry = lax.fori_loop(0, blocks, one_block, _Carry(totals, zero + 1, read(-1), tangents))
    return last.totals


@partial(jax.jit, static_argnums=(0, 1, 2))
def run_tile(
    recursion: Recursion, density: Density, order: int, rows: Named, known: Named, lanes: Array
) -> Totals:
    """Evaluate a tile. `lanes` stacks the coordinates, then `first`, `days`, and the sample."""
    names = [*recursion.bounds, *density.bounds]
    first, days, sample = lanes[len(names) :].astype(jnp.int32)

    def unpack(point: Array) -> tuple[Named, Named]:
        named = dict(zip(names, point, strict=True))
        return dict(recursion.parameters(named)), dict(density.constants(named))

    points = lanes[: len(names)]
    p, c = jax.vmap(unpack, 1)(points)
    known = {name: values[sample] for name, values in known.items()}
    sweep = as_one_function(partial(_sweep, recursion, density, order))
    totals: Totals = sweep(p, c, known, rows, first, days)
    if order == VALUE:
        return totals
    jacobian = jax.vmap(jax.jacfwd(lambda x: jnp.stack(jax.tree.leaves(unpack(x)))), 1, 2)(points)
    score = (jacobian * jnp.stack(totals.score)[:, None]).sum(0)
    if order == SCORE:
        return Totals(totals.loglik, None, None, score, None)
    indices = range(len(jacobian))
    outer = jnp.array([[totals.outer[_packed(i, j)] for j in indices] for i in indices])
    half = (jacobian[:, :, None] * outer[:, None]).sum(0)
    return Totals(totals.loglik, totals.extra, None, score, (half[:, :, None] * jacobian).sum(1))


def _packed(i: int, j: int) -> int:
    """The place of an element in a lower triangle stored by rows."""
    return max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
