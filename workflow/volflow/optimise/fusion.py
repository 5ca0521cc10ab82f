"""A hint that makes XLA compile a loop of small operations well on the CPU."""

from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata


def as_one_function(function: Callable[..., Any]) -> Callable[..., Any]:
    """Have XLA emit `function` whole, loops included, not as a call per operation per iteration.

    Use it inside jitted code. Results are the same without it, only slower. XLA's emitter for
    such functions is experimental and aborts on some programs, so test every use.
    """

    def hinted(*arguments: Any) -> Any:
        result = jax.jit(function)(*arguments)
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return hinted
