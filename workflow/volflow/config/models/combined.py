"""Combinations of other models' forecasts."""

from collections.abc import Collection, Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from volflow.config.base import Count, Distinct, KeyProblem, Name
from volflow.config.models.base import ModelSettings
from volflow.config.models.har import HarExp


class Combination(ModelSettings):
    """The mean, the median or a weighted sum of other models' forecasts."""

    assembled = True
    kind: Literal["combination"] = "combination"
    target: str = "rv"
    """The column that the members forecast. With the default members, any realised measure."""
    members: Distinct[Name] | None = Field(default=None, min_length=2)
    """Names under `models`. Left out: `har_exp` with `transform: log` and with `sqrt`."""
    method: Literal["mean", "median", "inverse_loss", "regression"] = "mean"
    """How to blend. `inverse_loss` and `regression` learn from past out-of-sample errors."""
    loss: Literal["mse", "qlike"] = "mse"
    """The loss of `inverse_loss`."""
    history: Count = 250
    """How many of the latest known errors the weights are learnt from."""
    warm_up: Count = 20
    """Weights are equal until this many errors are known."""

    @property
    def learns(self) -> bool:
        return self.method in ("inverse_loss", "regression")

    def default_members(self, columns: Collection[str]) -> dict[str, ModelSettings]:
        if self.members:
            return {}
        shared = {"target": self.target, "insanity_filter": self.insanity_filter}
        log = HarExp.model_validate(shared | {"leverage": "return" in columns})
        return {"har_exp_log": log, "har_exp_sqrt": log.model_copy(update={"transform": "sqrt"})}

    @property
    def positive(self) -> tuple[str, ...]:
        return () if self.members else (self.observed,)

    @property
    def needs(self) -> tuple[str, ...]:
        return self.members or ()

    @property
    def uses(self) -> tuple[str, ...]:
        return (*super().uses, *(() if self.members else HarExp().uses))

    def resolved(self, models: Mapping[str, ModelSettings]) -> Self:
        if not self.members:
            return self
        first = models[self.members[0]]
        for name in self.members:
            if models[name].observed != first.observed:
                raise KeyProblem(
                    "members",
                    f"'{self.members[0]}' forecasts {first.target} and '{name}' forecasts "
                    f"{models[name].target}. Give all members the same `target`.",
                )
        if "target" in self.model_fields_set and self.observed != first.observed:
            raise KeyProblem("target", f"the members forecast {first.target}. Remove it.")
        if self.loss == "qlike" and first.observed == "return":
            raise KeyProblem("loss", "qlike is not defined for returns. Remove it.")
        return self.model_copy(update={"target": first.target})

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        applies = dict.fromkeys(("history", "warm_up"), self.learns)
        for key, used in (applies | {"loss": self.method == "inverse_loss"}).items():
            if not used and getattr(self, key) != Combination.model_fields[key].default:
                raise KeyProblem(key, f"method '{self.method}' does not use it. Remove it.")
        if self.history < self.warm_up:
            raise KeyProblem(
                "history", f"it must be at least `warm_up` ({self.warm_up}). Raise it."
            )
        if not self.members and self.observed in ("return", "squared_return"):
            raise KeyProblem("members", f"there are no default ones for {self.target}. List some.")
        return self
