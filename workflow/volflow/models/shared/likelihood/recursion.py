"""What a model tells the likelihood engine."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from volflow.arrays import Floats, Ints

Scalar = Any  # one number per sample: a traced array inside the kernel, a NumPy one outside it
Named = Mapping[str, Scalar]
Bounds = Mapping[str, tuple[float, float]]

BELOW_ONE = 1 - 1e-8
"""The greatest persistence of a stationary model."""
LOG_LIMIT = 30.0
"""How far a log variance may stray from 0, so that a wild trial point cannot overflow."""


class Day(NamedTuple):
    """One step of a recursion."""

    residual: Scalar
    variance: Scalar
    state: Named
    """What the next day starts from."""
    extra: Scalar = 0.0
    """Today's log-likelihood of a second equation, if there is one."""


class Recursion(Protocol):
    """A model of one sample, in scalars. Equal instances share their compiled code."""

    def __hash__(self) -> int: ...

    @property
    def bounds(self) -> Bounds:
        """The coordinates that the optimiser moves. Choose them so that constraints are a box."""

    @property
    def states(self) -> tuple[str, ...]:
        """The names in its state."""

    def parameters(self, point: Named) -> Named:
        """Turn coordinates into the model's parameters."""

    def start(self, p: Named, known: Named) -> Named:
        """Return the state before the first day."""

    def step(self, p: Named, state: Named, today: Named, yesterday: Named) -> Day: ...


class Prepared(NamedTuple):
    """Samples made ready for a recursion, with values scaled to about 1."""

    rows: Mapping[str, Floats]
    """The columns that `step` reads, with the samples laid end to end."""
    first: Ints
    """Where each sample's first scored day is. Its `yesterday` is the value before it."""
    days: Ints
    known: Mapping[str, Floats]
    """One number per sample, for `start`."""
