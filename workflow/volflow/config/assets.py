"""One asset: its files, its trading day and how its returns are defined."""

from typing import Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from volflow.config.base import Day, KeyProblem, Name, Positive, Section, check_order
from volflow.config.intraday import Intraday
from volflow.config.sources import PRICES, Kind, Source, SourceOrPath

INTRADAY_KINDS: tuple[Kind, ...] = ("bars", "trades", "quotes")

# Daily columns that are derived from others, by what they need.
FROM_RETURNS = ("return", "squared_return", "rolling_variance", "roll_liquidity_proportional")
FROM_CLOSE = ("roll_liquidity",)
FROM_OPEN = ("overnight_return", "open_to_close_return")
FROM_RANGE = ("parkinson", "corwin_schultz", "abdi_ranaldo")
FROM_OHLC = ("garman_klass", "rogers_satchell", "edge")
FROM_VOLUME = ("amihud",)
_TAKEN = ("date", *PRICES, *FROM_RETURNS, *FROM_CLOSE, *FROM_OPEN, *FROM_RANGE, *FROM_OHLC)


class DailyRules(Section):
    """How an asset's rows become its daily table."""

    start: Day | None = None
    """The first day to keep. Earlier rows are left out before anything is computed."""
    end: Day | None = None
    """The last day to keep."""
    returns: Literal["log", "simple"] = "log"
    """How returns are computed from prices, or which kind a file's `return` column holds."""
    nonpositive_prices: Literal["stop", "drop"] = "stop"
    """What a daily price at or below zero does: stop the run, or drop the row and record that."""
    splits: dict[Day, Positive] = Field(default_factory=dict)
    """The first day after each split, to new shares per old one: 0.125 for a 1:8 reverse split."""
    stale_after_days: StrictInt = Field(default=7, ge=0)
    """For how many calendar days a side series' last value stands in for a missing one."""
    simulated: StrictBool = False
    """Whether the data is simulated. Every report that shows the asset then says so."""


class Asset(DailyRules, Intraday):
    """One instrument. It needs at least one of daily, bars, trades, quotes and options."""

    daily: SourceOrPath | None = None
    """One row a day: prices, returns, or realised measures computed elsewhere."""
    bars: SourceOrPath | None = None
    """Intraday bars."""
    trades: SourceOrPath | None = None
    """Trade ticks."""
    quotes: SourceOrPath | None = None
    """Quote ticks."""
    options: SourceOrPath | None = None
    """Option prices, which give the daily column `iv`."""
    series: dict[Name, SourceOrPath] = Field(default_factory=dict)
    """Side series. Each becomes a daily column of its name, never from a later day's value."""

    def sources(self) -> dict[str, tuple[Kind, Source]]:
        """Return each source under its key in the config, such as `daily` or `series.vix`."""
        kinds: tuple[Kind, ...] = ("daily", *INTRADAY_KINDS, "options")
        found: dict[str, tuple[Kind, Source]] = {
            kind: (kind, getattr(self, kind)) for kind in kinds if getattr(self, kind)
        }
        return found | {f"series.{name}": ("series", each) for name, each in self.series.items()}

    def intraday_kinds(self) -> set[str]:
        return {kind for kind in INTRADAY_KINDS if getattr(self, kind)}

    def daily_rules(self) -> DailyRules:
        return DailyRules(**{key: getattr(self, key) for key in DailyRules.model_fields})

    @model_validator(mode="after")
    def _check_asset(self) -> Self:
        check_order(self.start, self.end)
        if len(self.sources()) == len(self.series):
            raise KeyProblem("daily", "the asset has no data. Give daily, bars, trades or quotes.")
        for key, (kind, source) in self.sources().items():
            if problem := source.misfit(kind):
                raise KeyProblem(f"{key}.{problem[0]}", problem[1])
        for name in self.series:
            if name in _TAKEN or name in FROM_VOLUME or (name == "iv" and self.options):
                raise KeyProblem(f"series.{name}", "the daily table has this column. Rename it.")
        for key, used, needs in (
            ("stale_after_days", self.series, "series"),
            ("nonpositive_prices", self.daily, "daily"),
        ):
            if not used and getattr(self, key) != DailyRules.model_fields[key].default:
                raise KeyProblem(key, f"has no effect without `{needs}`. Remove it.")
        return self
