"""A study: which forecasts are compared, and against what."""

import datetime as dt
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from volflow.config.base import Count, Day, Distinct, KeyProblem, Name, Section
from volflow.config.trading import Trading

FEWEST_RESIDUALS, MOST_RESIDUALS = 250, 1000  # of historical simulation


def _pair(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("needs a first and a last day, as in [2008-09-01, 2009-03-31].")
    return given


def _ordered(days: tuple[dt.date, dt.date]) -> tuple[dt.date, dt.date]:
    if days[0] > days[1]:
        raise ValueError(f"{days[1]} is before {days[0]}. Swap or correct them.")
    return days


DateRange = Annotated[tuple[Day, Day], BeforeValidator(_pair), AfterValidator(_ordered)]
Label = Annotated[str, BeforeValidator(str), Field(min_length=1)]


class Risk(Section):
    """One-day value at risk and expected shortfall from each variance forecast."""

    levels: Distinct[Annotated[float, Field(strict=True, gt=0, lt=0.5)]] = Field(
        default=(0.01, 0.05), min_length=1
    )
    """Tail probabilities: 0.01 for the 99% value at risk."""
    method: Literal["model", "historical"] = "model"
    """The tail of the model's own density, or of its past standardised returns."""


class Scoring(Section):
    """How forecasts are scored. Changing any of this reruns the comparison."""

    proxy: str | None = None
    """The daily column that forecasts are scored against. By default the benchmark's target."""
    benchmark: Name | None = None
    """The model that the others are measured against. By default the first."""
    span: Literal["day", "period"] = "day"
    """What horizon h scores: the h-th day after the origin alone, or the mean of all h days."""
    periods: dict[Label, DateRange] = Field(default_factory=dict)
    """Date ranges to break the results down by, as in `{crisis: [2008-09-01, 2009-03-31]}`."""
    scale: Literal["variance", "volatility"] = "variance"
    """`volatility` scores square roots. QLIKE is always computed on variances."""
    demean: StrictBool = False
    """Score against (return - its mean over the benchmark's window)^2. For `squared_return`."""
    confidence: float = Field(default=0.9, strict=True, ge=0.5, lt=1)
    """The level of the Model Confidence Set."""
    resamples: Count = Field(default=1000, ge=100, le=100_000)
    """Bootstrap resamples for the Model Confidence Set, SPA and StepM."""
    block: Count | None = None
    """Days in a block of those resamples, at least the horizon. By default chosen from the data."""
    risk: Risk | None = None
    """Backtest value at risk too. `{}` takes the defaults."""

    @model_validator(mode="after")
    def _check_scoring(self) -> Self:
        if self.demean and self.proxy not in (None, "squared_return"):
            raise KeyProblem("demean", "applies to `proxy: squared_return` only. Remove it.")
        if self.scale == "volatility" and self.proxy == "return":
            raise KeyProblem("scale", "returns have no square root. Remove it.")
        if self.risk and self.proxy == "return":
            raise KeyProblem("risk", "needs forecasts of variance, not of returns. Remove it.")
        return self


class Study(Scoring):
    """Every listed model on every listed asset and window."""

    assets: Distinct[Name] | None = Field(default=None, min_length=1)
    """Names under `assets`. By default all."""
    models: Distinct[Name] | None = Field(default=None, min_length=1)
    """Names under `models`. By default all."""
    windows: Distinct[Name] | None = Field(default=None, min_length=1)
    """Names under `windows`. By default all."""
    trading: Trading | None = None
    """Trade on forecasts of returns too. `{}` takes the defaults."""
    title: str | None = None
    """The report's heading. By default the study's name."""

    def scoring(self) -> Scoring:
        return Scoring(**{key: getattr(self, key) for key in Scoring.model_fields})
