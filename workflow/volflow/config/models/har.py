"""Heterogeneous autoregressions."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from volflow.config.base import NAME_PATTERN, Count, Distinct, KeyProblem, Name
from volflow.config.events import event_columns, events_in
from volflow.config.features import FeatureText, columns_of, rows_of
from volflow.config.models.base import ModelSettings, Regression
from volflow.config.sources import measure_of

_SIGNS = ("pos", "neg")
_PERIODS = {"daily": range(1, 2), "weekly": range(5, 8), "monthly": range(20, 32)}


class Har(Regression):
    """A regression of the target on its own daily, weekly and monthly means."""

    filters_once = True
    kind: Literal["har"] = "har"
    target: str = "rv"
    """Any daily column, such as `parkinson` for daily bars, or `variance`."""
    variant: Literal["plain", "j", "continuous", "semi", "q", "q_full"] = "plain"
    """`j` adds the jump, `continuous` regresses on `bv`, `semi` splits the first term by sign,
    `q` lets the first slope vary with `rq`, and `q_full` lets every slope do so."""
    log: StrictBool = False
    """Regress logarithms, and correct the forecast so that it is a mean."""
    sqrt: StrictBool = False
    """Regress square roots, which are volatilities. The forecast is the fitted value squared."""
    leverage: StrictBool = False
    """Add the negative part of the mean return over each of `lags`."""
    weights: Literal["none", "rq", "rv", "fitted"] = "none"
    """Weight squared residuals by 1 over: the root of `rq`, the target, or the unweighted fit."""
    spans: Distinct[Annotated[Count, Field(le=1000)]] = Field(
        default=(1, 5, 22), alias="lags", min_length=1
    )
    """The rows over which each term averages."""
    exog: Distinct[FeatureText] = ()
    """More regressors, taken at the origin: daily columns, or formulas such as `log(iv)`."""

    @property
    def transform(self) -> str:
        return "log" if self.log else "sqrt" if self.sqrt else "none"

    def measure(self, name: str) -> str:
        """The realised measure with the target's sampling: `bv_1min` for `rv_1min`."""
        return name + self.observed.removeprefix(measure_of(self.observed))

    @property
    def periods(self) -> dict[str, int]:
        named: dict[str, int] = {}
        for span in sorted(self.spans):
            usual = (name for name, rows in _PERIODS.items() if span in rows and name not in named)
            named[next(usual, f"mean{span}")] = span
        return named

    @property
    def terms(self) -> dict[str, str]:
        """Each coefficient's regressor, in the notation for features."""

        def mean(column: str, span: int) -> str:
            value = f"{self.transform}({column})" if self.log or self.sqrt else column
            return value if span == 1 else f"mean{span}({value})"

        own = self.measure("bv") if self.variant == "continuous" else self.observed
        terms = {name: mean(own, span) for name, span in self.periods.items()}
        first, shortest = next(iter(self.periods.items()))
        if self.variant == "j":
            rv, bv = self.measure("rv"), self.measure("bv")
            jump = f"pos({rv} - {bv})"
            terms["jump"] = {"none": jump, "log": f"{jump} / {rv}", "sqrt": f"sqrt({jump})"}[
                self.transform
            ]
        if self.variant == "semi":
            del terms[first]
            terms |= {f"{first}_{s}": mean(self.measure(f"rs_{s}"), shortest) for s in _SIGNS}
        terms |= {name: terms[name.removesuffix("_q")] for name in self.interactions}
        if self.leverage:
            terms |= {f"{n}_leverage": f"neg(mean{k}(return))" for n, k in self.periods.items()}
        return terms | {f"b_{text}": text for text in self.exog}

    @property
    def interactions(self) -> dict[str, str]:
        """The terms that are multiplied by another feature, less its mean over the window."""
        count = {"q": 1, "q_full": len(self.spans)}.get(self.variant, 0)
        periods = list(self.periods.items())[:count]
        return {f"{name}_q": f"sqrt(mean{span}({self.measure('rq')}))" for name, span in periods}

    @property
    def inputs(self) -> tuple[str, ...]:
        weights = (self.measure("rq"),) if self.weights == "rq" else ()
        return columns_of(
            (self.observed, *self.terms.values(), *self.interactions.values(), *weights)
        )

    @property
    def positive(self) -> tuple[str, ...]:
        logged = {"continuous": ("bv",), "semi": ("rs_pos", "rs_neg"), "j": ("rv",)}
        others = map(self.measure, logged.get(self.variant, ()))
        return tuple(dict.fromkeys((self.observed, *others))) if self.log else ()

    @property
    def lags(self) -> int:
        return rows_of(self.terms.values())

    @property
    def min_rows(self) -> int:
        return self.lags + len(self.terms) + 2

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if not re.fullmatch(NAME_PATTERN, self.target):
            raise KeyProblem("target", f"{self.target!r} is not the name of a daily column.")
        if self.log and self.sqrt:
            raise KeyProblem("sqrt", "it cannot be combined with `log`. Remove one.")
        key = None if self.transform == "none" else self.transform
        if key and self.interactions:
            raise KeyProblem(key, f"variant '{self.variant}' is defined in levels. Remove one.")
        if key and self.weights != "none":
            raise KeyProblem("weights", f"they are defined in levels. Remove them, or `{key}`.")
        if self.observed == "return" and (key or self.weights in ("rv", "fitted")):
            raise KeyProblem("target", f"returns can be negative. Remove `{key or 'weights'}`.")
        return self


class HarExp(ModelSettings):
    """A shrunk regression on exponentially weighted averages, returns and the calendar."""

    filters_once = True
    kind: Literal["har_exp"] = "har_exp"
    target: str = "rv"
    """A realised measure or a range-based variance. Days on which it is zero are left out."""
    transform: Literal["log", "sqrt"] = "log"
    """Fit the logarithm of volatility, or volatility itself."""
    leverage: StrictBool = True
    """Use returns. Turn it off for an asset that has none."""
    calendar: StrictBool = True
    """Use the day of the week and the last days of December."""

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.observed, "return") if self.leverage else (self.observed,)

    @property
    def positive(self) -> tuple[str, ...]:
        return (self.observed,)

    @property
    def lags(self) -> int:
        return 10

    @property
    def min_rows(self) -> int:
        return 60

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if self.observed in ("return", "squared_return"):
            raise KeyProblem("target", "it needs a measure of each day's variance, such as rv.")
        return self


class HarGlobal(ModelSettings):
    """A HAR [fitted across many assets](../docs/har-global.md), and corrected for each."""

    filters_once = True
    kind: Literal["har_global"] = "har_global"
    target: str = "variance"
    """A realised measure such as `rv`, or `variance`, which uses daily bars if there are any."""
    weights: Path | None = None
    """A file made by `volflow weights`. By default, the weights that come with volflow."""
    iv: StrictBool = True
    """Use the daily column `iv` where the asset has it."""
    events: Distinct[Name] | None = None
    """Which of the asset's `events` to use. By default all."""

    @property
    def _from_returns(self) -> bool:
        return self.observed == "squared_return"

    @property
    def inputs(self) -> tuple[str, ...]:
        events = (column for name in self.events or () for column in event_columns(name))
        return (self.observed, *(("return",) if self._from_returns else ()), *events)

    @property
    def optional(self) -> tuple[str, ...]:
        prices = ("open", "high", "low", "close") if self._from_returns else ("return",)
        return (*prices, "iv") if self.iv else prices

    @property
    def positive(self) -> tuple[str, ...]:
        return () if self._from_returns else (self.observed,)

    @property
    def lags(self) -> int:
        return 10

    @property
    def min_rows(self) -> int:
        return 40

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.weights,) if self.weights else ()

    @property
    def uses(self) -> tuple[str, ...]:
        return (*super().uses, "volflow.models.har.pooled.shipped")

    def for_columns(self, columns: Collection[str]) -> Self:
        found = events_in(columns) if self.events is None else self.events
        return self.model_copy(update={"events": found})

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if self.target in ("return", "iv", "date") or not re.fullmatch(NAME_PATTERN, self.target):
            raise KeyProblem("target", "it must be `variance`, or a daily variance such as rv.")
        return self
