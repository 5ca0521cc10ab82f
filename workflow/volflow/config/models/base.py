"""What the pipeline needs to know of a model without loading its code."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import StrictBool

from volflow.config.base import Section


class ModelSettings(Section):
    assembled: ClassVar[bool] = False
    """Whether it builds on forecasts made already, with `assemble`, and fits no window itself."""
    stochastic: ClassVar[bool] = False
    """Whether the config's seed affects it. If not, a new seed does not rerun it."""
    fits_per_batch: ClassVar[int | None] = None
    """For costly kinds: how many fits to make between reports of progress."""
    filters_once: ClassVar[bool] = False
    """Whether `forecast` reads only `longest()` and the last rows, so that batches can be large."""

    kind: str
    target: str
    """The daily column whose next value is forecast."""
    insanity_filter: StrictBool = True
    """Whether the [safeguard](../docs/safeguard.md) replaces absurd forecasts."""

    @property
    def implementation(self) -> str:
        """The module with its code: `models/<family>/<kind>.py` for `config/models/<family>.py`."""
        homes = (each.__module__ for each in type(self).__mro__)
        family = next(home for home in homes if home.startswith("volflow.config.models."))
        return f"{family.replace('.config.', '.')}.{self.kind}"

    @property
    def observed(self) -> str:
        """The daily column in which the target shows."""
        return "squared_return" if self.target == "variance" else self.target

    @property
    def inputs(self) -> tuple[str, ...]:
        """The daily columns that the model reads. Its rows are the days that have them all."""
        return (self.observed,)

    @property
    def optional(self) -> tuple[str, ...]:
        """Daily columns that a sample holds only if they run unbroken through it."""
        return ()

    @property
    def positive(self) -> tuple[str, ...]:
        """The inputs whose logarithm it takes. A day on which one is not positive is no row."""
        return ()

    @property
    def min_rows(self) -> int:
        """The shortest window that can be fitted."""
        return 1

    @property
    def lags(self) -> int:
        """The rows that a forecast needs, the origin's included."""
        return 1

    @property
    def needs(self) -> tuple[str, ...]:
        """The names of other models whose forecasts it reads."""
        return ()

    @property
    def files(self) -> tuple[Path, ...]:
        """The user's files that it reads. Changing one reruns the model."""
        return ()

    @property
    def uses(self) -> tuple[str, ...]:
        """The modules whose code decides its results, with all that they import."""
        return (self.implementation, type(self).__module__)

    @property
    def search_seconds(self) -> float:
        """Roughly the time of one fit by search, for a cluster's run time. 0 if there is none.

        A kind that searches is costly: each fit is kept for reuse, and fits can be sharded.
        """
        return 0.0

    def lacks(self, columns: Collection[str]) -> str | None:
        """Why a sample with only these columns cannot be fitted, if it cannot."""
        return None

    def default_members(self, columns: Collection[str]) -> dict[str, "ModelSettings"]:
        """The models that it builds on if it names none, given the asset's daily columns."""
        return {}

    def for_asset(self, asset: str) -> Self:
        """Fill in whatever depends on the asset's name."""
        return self

    def for_columns(self, columns: Collection[str]) -> Self:
        """Fill in whatever depends on the names of the asset's daily columns."""
        return self

    def resolved(self, models: Mapping[str, "ModelSettings"]) -> Self:
        """Fill in, and check, whatever depends on the config's other models."""
        return self

    @property
    def simulates(self) -> bool:
        """Whether `models/shared/paths.py` can draw its returns."""
        return False

    @property
    def one_step_only(self) -> str | None:
        """Why the model cannot forecast beyond the next day, if it cannot."""
        return None


class Regression(ModelSettings):
    """A kind that can extrapolate far beyond the values that it has seen. List this base first."""

    target: str = "rv"
    """Any daily column, or `variance`."""
    insanity_filter: Literal["clip", True, False] = "clip"  # type: ignore[assignment]
    """`clip` holds forecasts to the range of the window's last 1,000 rows, and then applies the
    [safeguard](../docs/safeguard.md). `true` is the published rule: one outside that range gets
    the rows' mean. `false` changes none."""

    @property
    def in_logs(self) -> bool:
        return getattr(self, "transform", "none") == "log"
