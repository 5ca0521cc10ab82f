"""Evaluate every node of a graph once, in float32, and sum over rows for each tree.

Nodes with one depth and function lie together, so a loop takes them a chunk at a time with a real
branch on the function. Rows go a block at a time through a buffer of fixed size. So the kernel
compiles once and its memory is fixed, whatever the population and the data.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import factorial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from volflow.arrays import Floats, Ints
from volflow.optimise.gp.functions import CONSTANT, NAMES
from volflow.optimise.gp.graph import Graph

_ROWS = 64
_CHUNK = 64
MAX_NODES = 2**19
MAX_TREES = 2**16
MAX_FEATURES = 255
_MAX_STEPS = 2**14
_MAX_ANGLE = 1e4  # beyond it float32 cannot place an angle within its period

_buffers: list[Array] = []  # spares: clearing a new one would be most of a small search


def _wave(x: Array, shift: float) -> Array:
    """sin(x + shift * pi), by a series. XLA's own sine is not vectorised."""
    turns = jnp.floor(x * (1 / np.pi) + (0.5 + shift))
    rest = x - (turns - shift) * 3.140625 - (turns - shift) * (np.pi - 3.140625)
    series = jnp.zeros_like(x)
    for power in range(11, 0, -2):
        series = 1 / factorial(power) - series * rest * rest
    sign = 1 - 2 * (turns - 2 * jnp.floor(turns * 0.5))
    return jnp.where(jnp.abs(x) < _MAX_ANGLE, sign * series * rest, jnp.nan)


FAST: dict[str, Callable[[Array, Array], Array]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "ncdf": lambda a, b: 0.5 + 0.5 * lax.erf(a * 0.5**0.5),
    "exp": lambda a, b: jnp.exp(a),
    "log": lambda a, b: jnp.log(a),
    "sqrt": lambda a, b: jnp.sqrt(a),
    "cbrt": lambda a, b: jnp.sign(a) * jnp.exp(jnp.log(jnp.abs(a)) * (1 / 3)),
    "sin": lambda a, b: _wave(a, 0.0),
    "cos": lambda a, b: _wave(a, 0.5),
}


class _Program(NamedTuple):
    left: Array
    right: Array
    number: Array
    starts: Array
    """The first node of each chunk. One that overruns its group is overwritten by the next."""
    codes: Array
    steps: Array
    trees: Array
    tree_chunks: Array


def _rows(buffer: Array, nodes: Array, start: Array) -> Array:
    chunk = lax.dynamic_slice(nodes, (start,), (_CHUNK,))
    return buffer.at[chunk].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _chunk(name: str, program: _Program, buffer: Array, start: Array) -> Array:
    if name == "constant":
        numbers = lax.dynamic_slice(program.number, (start,), (_CHUNK,))
        return jnp.broadcast_to(numbers[:, None], (_CHUNK, _ROWS))
    a, b = _rows(buffer, program.left, start), _rows(buffer, program.right, start)
    # Fused with the look-up of its operands, a function is not vectorised as well.
    result = FAST[name](lax.optimization_barrier(a), lax.optimization_barrier(b))
    return jnp.where(jnp.abs(result) < jnp.inf, result, jnp.nan)


def _evaluate(program: _Program, buffer: Array) -> Array:
    branches = [partial(_chunk, name, program) for name in NAMES[CONSTANT:]]

    def step(index: Array, buffer: Array) -> Array:
        start = program.starts[index]
        values = lax.switch(program.codes[index], branches, buffer, start)
        return lax.dynamic_update_slice(buffer, values, (start, jnp.int32(0)))

    filled: Array = lax.fori_loop(jnp.int32(0), program.steps, step, buffer)
    return filled


def _moments(values: Array, target: Array, *_: Array) -> Array:
    """Sums are taken about the block's first value, which also cancels the padding."""
    about = values - values[:, :1]
    sums = [about.sum(1), (about * about).sum(1), (about * target[0]).sum(1)]
    return jnp.stack([values[:, 0], *sums, values.min(1), values.max(1)])


def _qlike(link: str, values: Array, target: Array, offset: Array, slope: Array) -> Array:
    fitted = offset[:, None] + slope[:, None] * values
    log_h = fitted if link == "exp" else jnp.log(fitted) * (2 if link == "square" else 1)
    return ((target[0] * jnp.exp(-log_h) + log_h) * target[1]).sum(1)[None]


@partial(jax.jit, static_argnums=0, donate_argnums=1)
def _block(
    link: str | None, buffer: Array, program: _Program, rows: Array, scaling: Array
) -> tuple[Array, Array]:
    """`rows` stacks the target, 1 for each real row, and the features."""
    buffer = _evaluate(program, lax.dynamic_update_slice(buffer, rows[1:], (0, 0)))
    reduce = _moments if link is None else partial(_qlike, link)

    def step(index: Array, sums: Array) -> Array:
        start, zero = index * _CHUNK, jnp.int32(0)
        values = lax.optimization_barrier(_rows(buffer, program.trees, start))
        offset, slope = lax.dynamic_slice(scaling, (zero, start), (2, _CHUNK))
        found = reduce(values, rows[:2], offset, slope)
        return lax.dynamic_update_slice(sums, found, (zero, start))

    sums = jnp.zeros((6 if link is None else 1, MAX_TREES), jnp.float32)
    return buffer, lax.fori_loop(jnp.int32(0), program.tree_chunks, step, sums)


def _padded(values: Any, size: int, kind: type) -> Array:
    padded: Any = np.zeros((*values.shape[:-1], size), kind)
    padded[..., : values.shape[-1]] = values
    return jnp.asarray(padded)


def fits(graph: Graph, trees: Ints) -> bool:
    return graph.count <= MAX_NODES - _CHUNK and len(trees) <= MAX_TREES


class Kernel:
    """Some trees of a collected graph that `fits`, ready to run on (features, rows)."""

    def __init__(self, graph: Graph, trees: Ints, features: Floats) -> None:
        self._features, self._count = features, len(trees)
        count = graph.count
        code, depth = graph.code[:count], graph.depth[:count]
        edges = np.flatnonzero((code[1:] != code[:-1]) | (depth[1:] != depth[:-1])) + 1
        groups = zip(edges, [*edges[1:], count], strict=False)
        starts = np.array([at for a, b in groups for at in range(a, b, _CHUNK)], np.int64)
        self._program = _Program(
            _padded(graph.left[:count], MAX_NODES, np.int32),
            _padded(graph.right[:count], MAX_NODES, np.int32),
            _padded(graph.number[:count], MAX_NODES, np.float32),
            _padded(starts, _MAX_STEPS, np.int32),
            _padded(code[starts] - CONSTANT, _MAX_STEPS, np.int32),
            jnp.asarray(np.int32(len(starts))),
            _padded(trees, MAX_TREES, np.int32),
            jnp.asarray(np.int32(-(-len(trees) // _CHUNK))),
        )

    def moments(self, target: Floats) -> Floats:
        """Return the means of f, f^2 and f * target, and the least and most f: (5, trees)."""
        totals = np.zeros((5, self._count))
        totals[3], totals[4] = np.inf, -np.inf
        for part, sums in self._blocks(None, target, np.zeros((2, 0))):
            pivot, first, second, cross, least, most = sums
            totals[0] += first + len(part) * pivot
            totals[1] += second + pivot * (2 * first + len(part) * pivot)
            totals[2] += cross + pivot * part.sum()
            totals[3], totals[4] = np.minimum(totals[3], least), np.maximum(totals[4], most)
        totals[:3] /= len(target)
        return totals

    def qlike(self, target: Floats, link: str, scaling: Floats) -> Floats:
        """The mean of target / h + log h, where h = link(scaling[0] + scaling[1] * f)."""
        blocks = self._blocks(link, target, scaling)
        return sum((sums[0] for _, sums in blocks), np.zeros(self._count)) / len(target)

    def _blocks(
        self, link: str | None, target: Floats, scaling: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        buffer = _buffers.pop() if _buffers else jnp.zeros((MAX_NODES, _ROWS), jnp.float32)
        scales = _padded(scaling, MAX_TREES, np.float32)
        for start in range(0, len(target), _ROWS):
            part = target[start : start + _ROWS]
            real = np.arange(_ROWS) < len(part)
            taken = start + np.arange(_ROWS) * real
            rows = np.zeros((MAX_FEATURES + 2, _ROWS), np.float32)
            rows[: len(self._features) + 2] = [target[taken], real, *self._features[:, taken]]
            buffer, sums = _block(link, buffer, self._program, rows, scales)
            yield part, np.asarray(sums)[:, : self._count].astype(np.float64)
        _buffers.append(buffer)
