"""Densities of the standardised residual z, each with mean 0 and variance 1."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from volflow.models.likelihood.recursion import Bounds, Named, Scalar


@dataclass(frozen=True, eq=False)
class Density:
    log_density: Callable[[Named, Scalar, Scalar], Scalar]
    """ln f(z), given the constants, the residual and 1 / variance."""
    bounds: Bounds = field(default_factory=dict)
    start: Mapping[str, float] = field(default_factory=dict)
    constants: Callable[[Named], Named] = lambda point: {}
    """Terms that depend on the coordinates alone, computed once per window."""
    parameters: Callable[[Named], Named] = lambda point: {}
    """The shape parameters, as reported."""
    kurtosis: Callable[[Named], Scalar] = lambda p: 3.0


def _normal(c: Named, residual: Scalar, precision: Scalar) -> Scalar:
    return -0.5 * (math.log(2 * math.pi) + residual * residual * precision)


DENSITIES = {"normal": Density(_normal)}
