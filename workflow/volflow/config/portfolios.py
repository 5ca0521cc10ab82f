"""A portfolio: its members and weights, and the models of its risk."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, WrapValidator

from volflow.config.base import Distinct, KeyProblems, Name, Section
from volflow.config.models.base import ModelSettings
from volflow.config.sources import Source, Text
from volflow.config.studies import Level
from volflow.config.unquoted import Unquoted
from volflow.config.windows import Window

MOST_IN_FULL = 10
"""The most members that get the full likelihood by default."""
_FILE_HINTS = {"path", "columns", "date_format", "decimal", "encoding", "sheet", "units"}

Correlation = Literal["dcc", "adcc", "ccc", "ewma"]


def _weight(name: object, given: Any) -> float:
    value = given.value if isinstance(given, Unquoted) else given
    if type(value) not in (int, float) or not abs(value) < float("inf"):
        raise ValueError(f"the weight of '{name}' is {given!r}. Write a number: 0.25 for 25%.")
    return float(value)


def _weights(given: Any, check: Callable[[Any], Any]) -> Any:
    """Choose among the three forms here, so that a fault is reported for one of them alone."""
    if given == "equal" or isinstance(given, Source):
        return given
    if isinstance(given, str):
        if given.lower().startswith("equal") and "." not in given:
            raise ValueError(f"'{given}' names no file. Did you mean 'equal'?")
        return Source(path=given)
    if not isinstance(given, dict):
        raise ValueError("give `equal`, a file, or a mapping such as {AAPL: 0.6, MSFT: 0.4}.")
    if "path" in given and not isinstance(given["path"], int | float | Unquoted):
        source = Source.model_validate(given)
        if others := source.model_dump(exclude_defaults=True).keys() - _FILE_HINTS:
            raise ValueError(f"`{min(others)}` has no effect on a file of weights. Remove it.")
        return source
    if any(isinstance(name, bool) for name in given):
        raise ValueError("YAML reads on, off, yes and no as true or false. Put the name in quotes.")
    weights = {str(name): _weight(name, value) for name, value in given.items()}
    if not any(weights.values()):
        raise ValueError("no member has a weight. Give one, as in {AAPL: 0.6, MSFT: 0.4}.")
    return weights


Weights = Annotated[Literal["equal"] | dict[str, float] | Source, WrapValidator(_weights)]


class Correlations(Section):
    """How the members' correlations are modelled."""

    correlations: Distinct[Correlation] = Field(default=("dcc", "ccc", "ewma"), min_length=1)
    """The models to compare. The first gives the headline figures and `covariance.csv`."""
    likelihood: Literal["auto", "full", "composite"] = "auto"
    """What `dcc` and `adcc` maximise. `auto` is `full` up to 10 members."""
    shrinkage: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None
    """The weight of the mean correlation in the target. By default 0 where a window has 10 days
    for each member, and else chosen from the data."""
    decay: float = Field(default=0.94, strict=True, ge=0.5, lt=1)
    """The weight of yesterday's matrix in `ewma`."""


class Portfolio(Correlations):
    """[The risk of a weighted set of members](../docs/portfolios.md)."""

    assets: Distinct[Name] | None = Field(default=None, min_length=1)
    """Names under `assets` and `universes`. By default all."""
    weights: Weights = "equal"
    """`equal`, a mapping of members to shares of capital, or a file. Shorts are negative."""
    variance: Name | None = None
    """The name under `models` that forecasts each member's variance. By default the only one."""
    window: Name | None = None
    """The name under `windows`, for variances and correlations. By default the only one."""
    levels: Distinct[Level] = Field(default=(0.01, 0.05), min_length=1)
    """Tail probabilities: 0.01 for the 99% value at risk."""
    matrices: StrictBool = False
    """Store every day's covariance matrices, in `matrices.parquet`."""
    title: Text | None = None
    """The report's heading. By default the portfolio's name."""

    def modelling(self) -> Correlations:
        return Correlations(**{key: getattr(self, key) for key in Correlations.model_fields})

    def resolved(
        self,
        entries: Mapping[str, object],
        models: Mapping[str, ModelSettings],
        windows: Mapping[str, Window],
    ) -> "Portfolio":
        """Fill in the names that are left out. An undefined one is reported elsewhere."""
        chosen: dict[str, Any] = {"assets": self.assets or tuple(entries)}
        with KeyProblems() as problems:
            for key, section, names in (
                ("variance", "models", models),
                ("window", "windows", windows),
            ):
                chosen[key] = getattr(self, key) or (next(iter(names)) if len(names) == 1 else None)
                if not chosen[key] and names:
                    problems.add(key, f"is required. Name one of `{section}`: {', '.join(names)}.")
            if (model := models.get(chosen["variance"])) and model.observed == "return":
                problems.add("variance", "this model forecasts returns. Name one of variance.")
            if (window := windows.get(chosen["window"])) and 1 not in window.horizons:
                problems.add(
                    "window", f"needs tomorrow. Add 1 to windows.{chosen['window']}.horizons."
                )
        return self.model_copy(update=chosen)
