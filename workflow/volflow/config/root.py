"""The whole config, and the checks that span its sections."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Self

from pydantic import Field, StrictInt, ValidationError, field_validator, model_validator

from volflow.config.assets import Asset
from volflow.config.base import KeyProblem, Name, Section
from volflow.config.kinds import AnyModel
from volflow.config.models.base import ModelSettings
from volflow.config.problems import describe
from volflow.config.studies import Study
from volflow.config.trading import Trading
from volflow.config.universes import Universe
from volflow.config.windows import AnyWindow
from volflow.errors import suggest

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
    """The comparisons, by name. With none, every model runs on every asset and window."""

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

    def groups(self) -> list[Group]:
        """Return what is forecast: each study's members, and the models that those need."""
        groups = [self.members(study) for study in self.studies]
        groups = groups or [(tuple(self.entries), tuple(self.models), tuple(self.windows))]
        return [(a, tuple(dict.fromkeys(self._with_needs(m, ()))), w) for a, m, w in groups]

    def runs(self) -> list[tuple[str, str, str]]:
        """Return every asset, model and window to forecast."""
        return list(dict.fromkeys(run for group in self.groups() for run in product(*group)))

    def seed_of(self, model: str) -> int:
        """A new seed must not rerun a model that has no use for it."""
        return self.seed if self.models[model].stochastic else 0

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

    @field_validator("assets", "universes", "models", "windows", "studies", mode="before")
    @classmethod
    def _allow_empty(cls, given: object) -> object:
        return {} if given is None else given

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if not self.entries:
            raise KeyProblem("assets", "is required, unless there are `universes`. Add one.")
        for name in self.assets.keys() & self.universes.keys():
            raise KeyProblem(f"universes.{name}", "is also the name of an asset. Rename one.")
        for section in ("assets", "models", "windows", "studies"):
            _check_case(section, getattr(self, section))
        _check_case("universes", self.entries)
        for name, model in self.models.items():
            for member in model.needs:
                _check_defined(f"models.{name}.members", member, "models", self.models)
        for name in reversed(list(self._with_needs(tuple(self.models), ()))):
            try:
                self.models[name] = self.models[name].resolved(self.models)
            except KeyProblem as problem:
                raise KeyProblem(f"models.{name}.{problem.key}", str(problem)) from None
        if self.models and not self.windows:
            raise KeyProblem("windows", "models need a window, as in {kind: rolling, length: 500}.")
        for name in self.studies:
            self.studies[name] = self._resolved_study(name)
        for model_name, window in {run[1:] for run in self.runs()}:
            reason = self.models[model_name].one_step_only
            if reason and max(self.windows[window].horizons) > 1:
                raise KeyProblem(
                    f"windows.{window}.horizons",
                    f"model '{model_name}' forecasts one day ahead only: {reason}. "
                    "Give it a window with horizons: [1].",
                )
        return self

    def _resolved_study(self, name: str) -> Study:
        study, at = self.studies[name], f"studies.{name}"
        for section, names in zip(("assets", "models", "windows"), self.members(name), strict=True):
            if not names:
                raise KeyProblem(
                    f"{at}.{section}", f"nothing is defined under `{section}`. Add one."
                )
            defined = self.entries if section == "assets" else getattr(self, section)
            for each in names:
                _check_defined(f"{at}.{section}", each, section, defined)
        models = {each: self.models[each] for each in self.members(name)[1]}
        benchmark = study.benchmark or next(iter(models))
        _check_defined(f"{at}.benchmark", benchmark, f"{at}.models", models)
        proxy = study.proxy or models[benchmark].observed
        _check_comparable(at, proxy, models)
        if study.trading:
            _check_trading(f"{at}.trading", study.trading, proxy, self.members(name)[0])
        try:
            return Study.model_validate(dict(study) | {"benchmark": benchmark, "proxy": proxy})
        except ValidationError as error:
            key, message = describe(error)[0]
            raise KeyProblem(f"{at}.{key}", message) from None


def _check_defined(key: str, name: str, section: str, defined: Mapping[str, object]) -> None:
    if name not in defined:
        raise KeyProblem(key, f"'{name}' is not under `{section}`. {suggest(name, defined)}")


def _check_case(section: str, defined: Mapping[str, object]) -> None:
    seen: dict[str, str] = {}
    for name in defined:
        if (first := seen.setdefault(name.lower(), name)) != name:
            raise KeyProblem(
                f"{section}.{name}",
                f"differs from '{first}' only in case, which some disks ignore. Rename one.",
            )


def _check_trading(at: str, trading: Trading, proxy: str, assets: tuple[str, ...]) -> None:
    if proxy != "return":
        raise KeyProblem(at, f"needs forecasts of returns, but the proxy is {proxy}. Remove it.")
    if isinstance(ratios := trading.expense_ratio, dict):
        for asset in ratios:
            _check_defined(
                f"{at}.expense_ratio", asset, "the study's assets", dict.fromkeys(assets)
            )
        if absent := [asset for asset in assets if asset not in ratios]:
            raise KeyProblem(f"{at}.expense_ratio", f"has no rate for '{absent[0]}'. Add one.")


def _check_comparable(at: str, proxy: str, models: Mapping[str, ModelSettings]) -> None:
    for name, model in models.items():
        if (model.observed == "return") != (proxy == "return"):
            raise KeyProblem(
                f"{at}.proxy",
                f"model '{name}' forecasts {model.target}, which cannot be scored against {proxy}. "
                "Put forecasts of returns and of variances in separate studies.",
            )
