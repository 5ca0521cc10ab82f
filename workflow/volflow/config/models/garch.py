"""GARCH-type models of daily returns."""

from typing import Literal

from pydantic import Field, StrictBool

from volflow.config.base import Distinct
from volflow.config.models.base import ModelSettings


class GarchFamily(ModelSettings):
    filters_once = True

    target: Literal["variance"] = "variance"
    """The variance of `return`, which shows as `squared_return`."""
    mean: Literal["constant", "zero", "ar1"] = "constant"
    """The mean equation. `ar1` conditions on the window's first return."""
    dist: Literal["normal", "t", "skewt", "ged"] = "normal"
    """The density of standardised residuals. `skewt` is Hansen's."""
    init: Literal["sample", "backcast"] = "sample"
    """The variance before the first day: the mean squared residual, or the rule of `arch`."""
    stationary: StrictBool = True
    """Whether persistence is held below 1."""
    squeeze: float | None = Field(default=None, strict=True, gt=0)
    """Pull returns back to this many standard deviations about the window's mean."""
    exog: Distinct[str] = ()
    """Daily columns whose value at the origin enters the variance equation."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("return", *self.exog)))

    @property
    def min_rows(self) -> int:
        return 20

    @property
    def one_step_only(self) -> str | None:
        return "later values of its `exog` columns are not known" if self.exog else None


class Garch(GarchFamily):
    """GARCH(1,1)."""

    kind: Literal["garch"] = "garch"


class Gjr(GarchFamily):
    """GJR-GARCH(1,1), in which falls may raise the variance more than rises do."""

    kind: Literal["gjr"] = "gjr"


class Egarch(GarchFamily):
    """EGARCH(1,1), an asymmetric model of the log variance."""

    kind: Literal["egarch"] = "egarch"

    @property
    def one_step_only(self) -> str | None:
        if self.dist in ("t", "skewt"):
            return (
                f"with `dist: {self.dist}` later variances have no finite mean (use normal or ged)"
            )
        return super().one_step_only
