"""The whole config, and the checks that span its sections."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import product
from operator import contains
from typing import Any, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from volflow.config.assets import Asset
from volflow.config.base import KeyProblem, KeyProblems, Name, Section
from volflow.config.kinds import AnyModel
from volflow.config.models.base import ModelSettings
from volflow.config.names import check_defined, check_names
from volflow.config.portfolios import Portfolio
from volflow.config.studies import Risk, Study
from volflow.config.trading import Trading
from volflow.config.universes import Universe
from volflow.config.windows import AnyWindow

Group = tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]
"""Assets, models and windows, to be run in every combination."""


class Config(Section):
    seed: StrictInt = Field(default=0, ge=0, lt=2**31)
    """The source of all randomness: stochastic optimisers and bootstraps."""
    shards: StrictInt = Field(default=1, ge=1, le=10_000)
    """Into how many jobs the fits of each costly model are split. It changes no result."""
    blocks: StrictInt | None = Field(default=None, ge=1, le=1000)
    """Into how many jobs a universe's members are split. It changes no result. By default 1 to
    16, from the size of its files."""
    cache_gb: float = Field(default=10.0, ge=0)
    """The most that `results/cache/` holds after a run. What was used longest ago goes first."""
    assets: dict[Name, Asset] = Field(default_factory=dict)
    """Single instruments, by name."""
    universes: dict[Name, Universe] = Field(default_factory=dict)
    """Sets of instruments, by name."""
    models: dict[Name, AnyModel] = Field(default_factory=dict)
    """The models, by name."""
    windows: dict[Name, AnyWindow] = Field(default_factory=dict)
    """The estimation windows, by name."""
    studies: dict[Name, Study] = Field(default_factory=dict)
    """The comparisons, by name. With none, and no portfolio, every model runs on every asset and
    window."""
    portfolios: dict[Name, Portfolio] = Field(default_factory=dict)
    """Weighted sets of members whose joint risk is forecast, by name."""

    @cached_property
    def entries(self) -> dict[str, Asset]:
        """The assets and the universes, which share one set of names."""
        return {**self.assets, **self.universes}

    def members(self, study: str) -> Group:
        """Return a study's assets and universes, models and windows."""
        chosen = self.studies[study]
        return (
            chosen.assets or tuple(self.entries),
            chosen.models or tuple(self.models),
            chosen.windows or tuple(self.windows),
        )

    def margins(self, portfolio: str) -> Group:
        """Return a portfolio's assets and universes, its one model and its one window."""
        chosen = self.portfolios[portfolio]
        return chosen.assets or (), (chosen.variance or "",), (chosen.window or "",)

    def groups(self) -> list[Group]:
        """Return what is forecast: studies' and portfolios' members, and the models those need."""
        groups = [*map(self.members, self.studies), *map(self.margins, self.portfolios)]
        groups = groups or [(tuple(self.entries), tuple(self.models), tuple(self.windows))]
        return [(a, tuple(dict.fromkeys(self._with_needs(m, ()))), w) for a, m, w in groups]

    def runs(self) -> list[tuple[str, str, str]]:
        """Return every asset, model and window to forecast."""
        return list(dict.fromkeys(run for group in self.groups() for run in product(*group)))

    def seed_of(self, model: str) -> int:
        """A new seed must not rerun a model that has no use for it."""
        return self.seed if self.models[model].stochastic else 0

    def simulations(self, entry: str, model: str, window: str) -> tuple[Risk, ...]:
        """What the studies ask of this run's paths: nothing, unless risk spans several days."""
        asked = (
            study.risk.simulated(self.windows[window].horizons)
            for name, study in self.studies.items()
            if study.risk
            and self.models[model].simulates
            and all(map(contains, self.members(name), (entry, model, window)))
        )
        return tuple(dict.fromkeys(filter(None, asked)))

    def shards_of(self, model: str) -> list[str]:
        sharded = self.shards > 1 and self.models[model].search_seconds
        return [f"{index}of{self.shards}" for index in range(self.shards if sharded else 0)]

    def study_columns(self, entry: str) -> dict[str, str]:
        """The daily columns that the studies of an asset or universe read, and who asks."""
        wanted: dict[str, str] = {}
        for name, study in self.studies.items():
            if entry in (study.assets or self.entries):
                wanted.setdefault(str(study.proxy), f"studies.{name}.proxy")
                if study.trading and (measure := study.trading.leverage):
                    wanted.setdefault(measure, f"studies.{name}.trading.leverage")
                if study.risk:
                    wanted.setdefault("return", f"studies.{name}.risk")
        return wanted

    def _with_needs(self, models: tuple[str, ...], above: tuple[str, ...]) -> Iterator[str]:
        for name in models:
            if name in above:
                raise KeyProblem(f"models.{name}", "is among its own members. Remove it there.")
            yield name
            yield from self._with_needs(self.models[name].needs, (*above, name))

    @field_validator(
        "assets", "universes", "models", "windows", "studies", "portfolios", mode="before"
    )
    @classmethod
    def _allow_empty(cls, given: object) -> object:
        return {} if given is None else given

    @model_validator(mode="wrap")
    @classmethod
    def _check_whole(cls, given: Any, check: Callable[[Any], Self]) -> Self:
        if not isinstance(given, dict):
            return check(given)
        with KeyProblems() as problems:
            check_names(given, problems)
            with problems.caught():
                config = check(given)
                config._resolve(problems)
        return config

    def _resolve(self, problems: KeyProblems) -> None:
        """Fill in what follows from other sections. Pass over what uses an undefined name."""
        unknown = [
            (name, model.needs)
            for name, model in self.models.items()
            if not self.models.keys() >= set(model.needs)
        ]
        for name, needs in unknown:
            check_defined(f"models.{name}.members", needs, "models", self.models, problems)
        if unknown:
            return
        with KeyProblems() as unresolved:
            for name in dict.fromkeys(reversed(list(self._with_needs(tuple(self.models), ())))):
                with unresolved.caught(f"models.{name}"):
                    self.models[name] = self.models[name].resolved(self.models)
        named = (self.entries.keys(), self.models.keys(), self.windows.keys())
        sound = [
            name
            for name in self.studies
            if all(
                used and defined >= set(used)
                for used, defined in zip(self.members(name), named, strict=True)
            )
        ]
        for name in sound:
            with problems.caught(f"studies.{name}"):
                self.studies[name] = self._resolved_study(name)
        groups = [self.members(name) for name in sound]
        for name, portfolio in self.portfolios.items():
            with problems.caught(f"portfolios.{name}"):
                self.portfolios[name] = portfolio.resolved(self.entries, self.models, self.windows)
                if all(d >= set(used) for used, d in zip(self.margins(name), named, strict=True)):
                    groups.append(self.margins(name))
        groups = groups if self.studies or self.portfolios else self.groups()
        for _, models, windows in groups:
            for model, window in product(dict.fromkeys(self._with_needs(models, ())), windows):
                reason = self.models[model].one_step_only
                if reason and max(self.windows[window].horizons) > 1:
                    problems.add(
                        f"windows.{window}.horizons",
                        f"model '{model}' forecasts one day ahead only: {reason}. "
                        "Give it a window with horizons: [1].",
                    )

    def _resolved_study(self, name: str) -> Study:
        study = self.studies[name]
        assets, names, windows = self.members(name)
        models = {each: self.models[each] for each in names}
        benchmark = study.benchmark or names[0]
        if benchmark not in models:
            return study
        proxy = study.proxy or models[benchmark].observed
        with KeyProblems() as problems:
            _check_comparable(proxy, models, problems)
            if study.trading:
                _check_trading(study.trading, proxy, assets, problems)
            if study.risk:
                study.risk.check_horizons({w: self.windows[w].horizons for w in windows}, problems)
            with problems.caught():
                study = Study.model_validate(dict(study) | {"benchmark": benchmark, "proxy": proxy})
        return study


def _check_trading(
    trading: Trading, proxy: str, assets: tuple[str, ...], problems: KeyProblems
) -> None:
    if proxy != "return":
        problems.add("trading", f"needs forecasts of returns, but the proxy is {proxy}. Remove it.")
    if isinstance(ratios := trading.expense_ratio, dict):
        check_defined("trading.expense_ratio", ratios, "the study's assets", assets, problems)
        if absent := [asset for asset in assets if asset not in ratios]:
            problems.add("trading.expense_ratio", f"has no rate for '{absent[0]}'. Add one.")


def _check_comparable(
    proxy: str, models: Mapping[str, ModelSettings], problems: KeyProblems
) -> None:
    for name, model in models.items():
        if (model.observed == "return") != (proxy == "return"):
            problems.add(
                "proxy",
                f"model '{name}' forecasts {model.target}, which cannot be scored against {proxy}. "
                "Put forecasts of returns and of variances in separate studies.",
            )
