"""Stepwise regression."""

from typing import Literal, Self

from pydantic import Field, StrictBool, model_validator

from volflow.config.base import KeyProblem
from volflow.config.models.featured import Featured


class Stepwise(Featured):
    """A linear regression on those features that pass partial F tests."""

    implementation = "volflow.models.stepwise"
    kind: Literal["stepwise"] = "stepwise"
    enter: float = Field(default=0.05, strict=True, gt=0, lt=1)
    """A feature enters if its p-value is below this."""
    leave: float = Field(default=0.10, strict=True, gt=0, lt=1)
    """A feature leaves if its p-value is above this."""
    insanity_filter: StrictBool = True
    """Replace a forecast outside the range of the window's last 1,000 rows with their mean,
    or, after a fit in logarithms, with the nearer end of the range."""

    @property
    def min_rows(self) -> int:
        return self.lags + 4

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.leave < self.enter:
            raise KeyProblem("leave", f"it must be at least `enter` ({self.enter}). Raise it.")
        return self
