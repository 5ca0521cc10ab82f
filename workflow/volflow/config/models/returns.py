"""Forecasts of returns from a pool of linear predictors, and support-vector regression."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from volflow.config.base import Count, Distinct, KeyProblem
from volflow.config.models.base import ModelSettings, Regression
from volflow.config.models.featured import Featured

Family = Literal["sma", "ema", "ar", "arma", "roc", "pivot"]
LONGEST_SPAN = 25
MOST_KERNEL_ROWS = 3000


def _share_or_rows(given: Any) -> Any:
    if not ((type(given) is int and given >= 10) or (type(given) is float and 0 < given <= 0.5)):
        raise ValueError(f"must be a share of up to 0.5, or 10 rows or more, not {given!r}.")
    return given


class Pooled(ModelSettings):
    stochastic = True
    fits_per_batch = 1

    validation: Annotated[int | float, BeforeValidator(_share_or_rows)] = 0.25
    """How much of each window's end is held back to choose among fits: a share, or a row count."""
    predictors: Distinct[Family] = Field(default=get_args(Family), min_length=1)
    """The families in the pool. `pivot` needs high, low and close, and is left out without."""
    max_order: Count = Field(default=20, ge=2, le=LONGEST_SPAN)
    """The longest AR and MA orders in the pool."""
    printed: StrictBool = False
    """Use `ema` and `roc` as [the Krill Herd paper](../docs/papers/krill-herd-svr.md) has them."""

    def held_out(self, rows: int) -> int:
        if isinstance(self.validation, int):
            return self.validation
        return max(10, round(self.validation * rows))

    @property
    def min_rows(self) -> int:
        fitted = 75 + self.lags
        return (
            fitted + self.validation
            if isinstance(self.validation, int)
            else round(fitted / (1 - self.validation)) + 10
        )

    @property
    def pool_columns(self) -> tuple[str, ...]:
        return ("high", "low", "close") if "pivot" in self.predictors else ()

    @property
    def one_step_only(self) -> str | None:
        return "its inputs are predictions for the next day"

    @property
    def search_seconds(self) -> float:
        return 3.0


class BestLinear(Pooled):
    """The member of the pool with the least squared error on the validation rows."""

    kind: Literal["best_linear"] = "best_linear"
    target: Literal["return"] = "return"
    """The next day's return."""

    @property
    def optional(self) -> tuple[str, ...]:
        return self.pool_columns

    @property
    def lags(self) -> int:
        return LONGEST_SPAN


class Svr(Regression, Pooled, Featured):
    """nu-SVR with a Gaussian kernel. For returns with no `features`, the pool gives its inputs."""

    kind: Literal["svr"] = "svr"
    target: str = "return"
    """`return`, or another daily column such as `rv`."""
    tuner: Literal["krill", "grid", "cv"] = "krill"
    """Krill Herd or a grid on the validation rows, or the grid by 5-fold cross-validation."""
    population: Count = Field(default=75, ge=4, le=1000)
    """Krill in the herd."""
    iterations: Count = 50
    """Moves of the herd."""
    max_inputs: Count = 10
    """The most predictors to take from the Model Confidence Set, best first."""

    @property
    def pooled(self) -> bool:
        return self.target == "return" and not self.features and not self.optional_features

    @property
    def optional(self) -> tuple[str, ...]:
        return self.pool_columns if self.pooled else super().optional

    @property
    def lags(self) -> int:
        return LONGEST_SPAN if self.pooled else super().lags

    @property
    def one_step_only(self) -> str | None:
        return f"{super().one_step_only}, unless it has `features`" if self.pooled else None

    @property
    def search_seconds(self) -> float:
        return 5 + 0.003 * (self.population * self.iterations if self.tuner == "krill" else 1500)

    @model_validator(mode="after")
    def _check_unused(self) -> Self:
        for keys, used, reason in (
            (("population", "iterations"), self.tuner == "krill", f"`tuner: {self.tuner}`"),
            (("predictors", "max_order", "printed", "max_inputs"), self.pooled, "features"),
        ):
            for key in keys:
                if not used and getattr(self, key) != Svr.model_fields[key].default:
                    raise KeyProblem(key, f"has no effect with {reason}. Remove it.")
        return self
