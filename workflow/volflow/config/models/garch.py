"""GARCH-type models of daily returns."""

from itertools import product
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from volflow.config.base import Distinct, KeyProblem, KeyProblems
from volflow.config.models.base import ModelSettings

_Dist = Literal["normal", "t", "skewt", "ged"]
_MOST_CANDIDATES = 200


def _one_or_more(allowed: tuple[Any, ...], words: str) -> BeforeValidator:
    """A list of one becomes its value, so only a list means that there is a choice."""

    def check(given: Any) -> Any:
        values = list(given) if isinstance(given, list | tuple) else [given]
        for value in values or [[]]:
            if type(value) is bool or value not in allowed or isinstance(value, float):
                raise ValueError(f"must be {words}, or a list to choose from, not {value!r}.")
        if twice := [value for value in values if values.count(value) > 1]:
            raise ValueError(f"{twice[0]!r} is listed twice. Remove one.")
        return tuple(values) if len(values) > 1 else values[0]

    return BeforeValidator(check)


def _lags(least: int, most: int) -> BeforeValidator:
    return _one_or_more(tuple(range(least, most + 1)), f"a number of lags from {least} to {most}")


Order = int | tuple[int, ...]


class GarchFamily(ModelSettings):
    filters_once = True

    target: Literal["variance"] = "variance"
    """The variance of `return`, which shows as `squared_return`."""
    mean: Literal["constant", "zero", "arma", "ar1"] = "constant"
    """The mean equation. The fit conditions on as many first returns as it has lags of them."""
    ar: Annotated[Order, _lags(0, 5)] = 1
    """Under `mean: arma`, the lags of the return, or a list to choose from."""
    ma: Annotated[Order, _lags(0, 5)] = 1
    """Under `mean: arma`, the lags of the residual, or a list to choose from."""
    mean_exog: Distinct[str] = ()
    """Daily columns whose value at the origin enters the mean equation."""
    in_mean: Literal["none", "volatility", "variance", "log_variance"] = "none"
    """GARCH-in-mean: what of the day's variance enters the mean equation."""
    dist: Annotated[
        _Dist | tuple[_Dist, ...],
        _one_or_more(get_args(_Dist), "'normal', 't', 'skewt' or 'ged'"),
    ] = "normal"
    """The density of standardised residuals, or a list to choose from. `skewt` is Hansen's."""
    criterion: Literal["bic", "aic"] = "bic"
    """What chooses, in each window, among the orders and densities that are given as lists."""
    init: Literal["sample", "backcast"] = "sample"
    """The variance before the first day: the mean squared residual, or the rule of `arch`."""
    errors: Literal["robust", "hessian"] = "robust"
    """Standard errors: the sandwich, or the inverse Hessian, which trusts the density."""
    squeeze: float | None = Field(default=None, strict=True, gt=0)
    """Pull returns back to this many standard deviations about the window's mean."""
    exog: Distinct[str] = ()
    """Daily columns whose value at the origin enters the variance equation."""

    @model_validator(mode="after")
    def _check_the_mean(self) -> Self:
        with KeyProblems() as problems:
            for key in ("ar", "ma"):
                if self.mean != "arma" and getattr(self, key) != 1:
                    problems.add(key, "is an order of the ARMA mean. Set `mean: arma` too.")
            if self.mean == "zero" and self.in_mean == "log_variance":
                problems.add("in_mean", "a logarithm needs a constant. Set `mean: constant`.")
        if (count := len(self.candidates)) > _MOST_CANDIDATES:
            raise KeyProblem(
                next(iter(self.choices)),
                f"the lists make {count} models to fit in each window, and {_MOST_CANDIDATES} is "
                "the most. Shorten them.",
            )
        return self

    @property
    def choices(self) -> dict[str, tuple[Any, ...]]:
        """The keys whose value each window chooses, with what it chooses from."""
        given = {key: getattr(self, key, None) for key in ("p", "q", "ar", "ma", "dist")}
        return {key: value for key, value in given.items() if isinstance(value, tuple)}

    @property
    def candidates(self) -> list[Self]:
        """Every model that a window may choose."""
        combinations = product(*self.choices.values())
        updates = (dict(zip(self.choices, each, strict=True)) for each in combinations)
        return [self.model_copy(update=update) for update in updates]

    @property
    def densities(self) -> tuple[str, ...]:
        return self.dist if isinstance(self.dist, tuple) else (self.dist,)

    def most(self, key: str) -> int:
        """The highest order that `p`, `q`, `ar` or `ma` may come to."""
        if key in ("ar", "ma") and self.mean != "arma":
            return int(key == "ar" and self.mean == "ar1")
        return int(max(self.choices.get(key, [getattr(self, key, 1)])))

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(("return", *self.exog, *self.mean_exog)))

    @property
    def lags(self) -> int:
        return max(1, self.most("ar"))

    @property
    def min_rows(self) -> int:
        return max(20, 5 * sum(map(self.most, ("p", "q", "ar", "ma"))))

    @property
    def simulates(self) -> bool:
        return not self.one_step_only

    @property
    def one_step_only(self) -> str | None:
        for key in ("exog", "mean_exog"):
            if getattr(self, key):
                return f"later values of its `{key}` columns are not known"
        return None


class WithOrders(GarchFamily):
    p: Annotated[Order, _lags(1, 10)] = 1
    """The lags of shocks, or a list to choose from."""
    q: Annotated[Order, _lags(0, 5)] = 1
    """The lags of the variance, or a list to choose from. 0 gives an ARCH model."""
    stationary: StrictBool = True
    """Whether persistence is held below 1."""


class Garch(WithOrders):
    """GARCH(p,q)."""

    kind: Literal["garch"] = "garch"


class Gjr(WithOrders):
    """GJR-GARCH(p,q), in which falls may raise the variance more than rises do."""

    kind: Literal["gjr"] = "gjr"


class Egarch(WithOrders):
    """EGARCH(p,q), an asymmetric model of the log variance."""

    kind: Literal["egarch"] = "egarch"


class Aparch(WithOrders):
    """APARCH(p,q), an asymmetric model of a power of the volatility."""

    kind: Literal["aparch"] = "aparch"
    delta: float | None = Field(default=None, strict=True, ge=0.05, le=4)
    """Fixes the power, which is otherwise estimated. 1 gives TARCH."""
    stationary: StrictBool = False
    """Whether persistence is held below 1. `arch` does not hold it there either."""


class Figarch(GarchFamily):
    """FIGARCH(p,d,q), in which a shock fades as a power of time, not geometrically."""

    kind: Literal["figarch"] = "figarch"
    p: Annotated[Order, _lags(0, 1)] = 1
    """Whether it has `psi` (1) or not (0), or a list to choose from."""
    q: Annotated[Order, _lags(0, 1)] = 1
    """Whether it has `beta` (1) or not (0), or a list to choose from."""


class Component(GarchFamily):
    """Component GARCH, in which the variance returns to a level that itself moves slowly."""

    kind: Literal["component"] = "component"
