"""Variance equations that blend several rules by the size and sign of the last return."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from volflow.config.base import Count
from volflow.config.models.base import ModelSettings
from volflow.config.models.realised import WithMeasure


def _count_or_gap(given: Any) -> Any:
    if given != "gap" and not (type(given) is int and 1 <= given <= 20):
        raise ValueError(f"must be a number of rules from 1 to 20, or gap, not {given!r}.")
    return given


class Fuzzy(ModelSettings):
    stochastic = True
    fits_per_batch = 8

    target: Literal["variance"] = "variance"
    """The variance of `return`, which shows as `squared_return`."""
    rules: Annotated[int | Literal["gap"], BeforeValidator(_count_or_gap)] = 3
    """How many rules, or `gap` to let the gap statistic choose up to 6 in each window."""
    shock_lags: Count = Field(default=1, le=10)
    """Lags of the squared return, or of the realised measure, in each rule."""
    variance_lags: Count = Field(default=1, le=10)
    """Lags of the variance in each rule."""
    shrink: Literal["none", "auto"] = "none"
    """`auto` pulls the rules toward the plain model, by a strength chosen in each window. Newton
    steps then fit them, and the four keys below are not used."""
    optimiser: Literal["ga", "krill"] = "ga"
    """The genetic algorithm, or Krill Herd."""
    population: Count = Field(default=64, ge=4, le=5000)
    """Members of each generation."""
    generations: Count = 200
    """The most generations. The search stops after 40 without progress."""
    polish: StrictBool = True
    """Whether to refine the winner, and up to 31 other starts, by gradient and Newton steps."""

    @property
    def search_seconds(self) -> float:
        return 0.1 if self.shrink == "auto" else 1e-4 * self.population * self.generations

    @property
    def min_rows(self) -> int:
        return 50


class FuzzyGarch(Fuzzy):
    """Takagi-Sugeno rules, each a GARCH equation with a zero mean."""

    kind: Literal["fuzzy_garch"] = "fuzzy_garch"

    @property
    def inputs(self) -> tuple[str, ...]:
        return ("return",)


class FuzzyHeavy(Fuzzy, WithMeasure):
    """Takagi-Sugeno rules, each a HEAVY-r equation."""

    kind: Literal["fuzzy_heavy"] = "fuzzy_heavy"
