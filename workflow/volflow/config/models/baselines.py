"""Baselines that estimate nothing, or next to nothing."""

from typing import Literal, Self

from pydantic import Field, model_validator

from volflow.config.base import KeyProblem
from volflow.config.models.base import ModelSettings


class Naive(ModelSettings):
    """The target's last value."""

    filters_once = True
    kind: Literal["naive"] = "naive"
    target: str = "rv"
    """Any daily column, or `variance`."""


class Mean(ModelSettings):
    """The target's mean over the window."""

    filters_once = True
    kind: Literal["mean"] = "mean"
    target: str = "rv"
    """Any daily column, or `variance`."""


class Zero(ModelSettings):
    """Always zero: the forecast of returns that is hard to beat."""

    filters_once = True
    kind: Literal["zero"] = "zero"
    target: str = "return"
    """Any daily column."""


class Ewma(ModelSettings):
    """An exponentially weighted moving average, as in RiskMetrics."""

    filters_once = True
    kind: Literal["ewma"] = "ewma"
    target: str = "variance"
    """`variance`, or a daily column such as `rv`."""
    measure: str | None = None
    """The daily column to average, such as `rv`. By default the target itself."""
    decay: float = Field(default=0.94, strict=True, gt=0, lt=1)
    """The weight of yesterday's average."""

    @property
    def driver(self) -> str:
        return self.measure or self.observed

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.observed, self.driver)))

    @model_validator(mode="after")
    def _check_measure(self) -> Self:
        if self.driver != self.observed and "return" in self.inputs:
            raise KeyProblem("measure", "returns and variances cannot stand in for each other.")
        return self
