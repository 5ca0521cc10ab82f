"""Genetic programming, and a regression that it once found."""

from typing import Literal, Self, get_args

from pydantic import Field, StrictBool, StrictInt, model_validator

from volflow.config.base import Count, Distinct, KeyProblem
from volflow.config.models.base import ModelSettings
from volflow.config.models.featured import Featured

Function = Literal["add", "sub", "mul", "div", "ncdf", "exp", "log", "sqrt", "cbrt", "sin", "cos"]
MAX_FEATURES = 255


class Gp(Featured):
    """A formula in the features, evolved anew in each window."""

    stochastic = True
    fits_per_batch = 1
    filters_once = True
    kind: Literal["gp"] = "gp"
    functions: Distinct[Function] = Field(default=get_args(Function), min_length=1)
    """What formulas are built from. `ncdf` is the normal distribution function."""
    population: StrictInt = Field(default=2000, ge=2, le=1_000_000)
    """Trees in each generation."""
    generations: Count = 20
    """Rounds of breeding after the random first population."""
    runs: Count = 3
    """Independent searches in each window."""
    keep: Literal["mean", "best"] = "mean"
    """Forecast with the mean of the runs, or with the best run alone."""
    max_depth: StrictInt = Field(default=6, ge=1, le=30)
    """The most functions on any way from the root to a leaf."""
    max_length: StrictInt = Field(default=127, ge=3, le=1000)
    """The most nodes in a tree."""
    tournament: Count = 5
    """A parent is the best of this many trees, drawn at random."""
    crossover: float = Field(default=0.8, strict=True, ge=0, le=1)
    """The share of children made by crossover."""
    mutation: float = Field(default=0.2, strict=True, ge=0, le=1)
    """The share made by mutation, half of a subtree and half of a point. The rest are copies."""
    loss: Literal["mse", "qlike"] = "mse"
    """The fitness. `mse` is taken after `transform`, and `qlike` on the target itself."""
    non_negative: StrictBool = False
    """Rank last a formula that is negative on any row of the window. Linear scaling then
    flattens its slope as far as it takes to avoid that."""
    linear_scaling: StrictBool = True
    """Give each tree a least-squares intercept and slope before judging it."""
    size_penalty: float = Field(default=0.0, strict=True, ge=0)
    """Added to the fitness for each node. The window's mean has a fitness of 1."""
    validation: float = Field(default=0.0, strict=True, ge=0, le=0.5)
    """The last share of each window, which is kept from the search and chooses its winner."""
    polish: StrictBool = False
    """Tune the winner's constants by gradient descent."""

    @property
    def search_seconds(self) -> float:
        return 1e-5 * self.population * (self.generations + 1) * self.runs

    @property
    def min_rows(self) -> int:
        return self.lags + 20

    @property
    def one_step_only(self) -> str:
        return "later values of its features are not known"

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if len(self.candidates) > MAX_FEATURES:
            raise KeyProblem("features", f"there can be {MAX_FEATURES} at most. Remove some.")
        if not 0 < self.crossover + self.mutation <= 1 + 1e-9:
            raise KeyProblem(
                "mutation",
                f"with `crossover` ({self.crossover}) it must add up to more than 0 and at most 1.",
            )
        if self.non_negative and self.transform == "log":
            raise KeyProblem("non_negative", "a forecast in logs is positive already. Remove it.")
        if self.loss == "qlike" and self.observed == "return":
            raise KeyProblem("loss", "qlike is not defined for returns. Remove it.")
        if self.keep == "best" and self.runs == 1:
            raise KeyProblem("keep", "there is only one run. Remove it, or raise `runs`.")
        return self


class LiqGarch(ModelSettings):
    """A regression of the variance on its last value and on a polynomial in liquidity."""

    filters_once = True
    kind: Literal["liq_garch"] = "liq_garch"
    target: str = "rolling_variance"
    """Any daily column that holds a variance."""
    liquidity: str = "roll_liquidity"
    """The daily column for L. `roll_liquidity_proportional` does not depend on price units."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.observed, self.liquidity)))

    @property
    def min_rows(self) -> int:
        return 5

    @property
    def one_step_only(self) -> str:
        return "later values of liquidity are not known"

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if self.observed == "return":
            raise KeyProblem("target", "it needs a variance, such as rolling_variance.")
        return self
