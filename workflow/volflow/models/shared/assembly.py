"""What an assembled kind is: a module whose `assemble` builds on forecasts made already."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import polars as pl

from volflow.config.windows import Window


class Backtest(NamedTuple):
    """The two tables of one asset, model and window."""

    forecasts: pl.DataFrame
    fits: pl.DataFrame


class Materials(NamedTuple):
    daily: pl.DataFrame
    window: Window
    members: Mapping[str, pl.DataFrame]
    """The forecasts of the models that it needs, or else of its default members."""
    wanted: Callable[[], pl.DataFrame]
    """The `origin`, `horizon`, `train_start` and `train_end` of each forecast in the window."""


class Assembler(Protocol):
    def assemble(self, settings: Any, given: Materials) -> Backtest: ...
