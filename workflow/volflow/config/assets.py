"""One asset: its files, its trading day and how its returns are defined."""

from typing import Self

from pydantic import Field, model_validator

from volflow.config.base import KeyProblem, Name, check_order
from volflow.config.daily import DERIVED, DailyRules
from volflow.config.events import check_events
from volflow.config.intraday import Intraday
from volflow.config.sources import INTRADAY_KINDS, PRICES, Kind, Source, SourceOrPath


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
    """Daily numbers from other files, such as the VIX. Each becomes a daily column of its name."""
    events: dict[Name, SourceOrPath] = Field(default_factory=dict)
    """Files of [days known in advance](../docs/har-global.md#events), past and future, such as
    earnings dates. `har_global` learns each kind's effect."""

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
            if name in ("date", *PRICES, *DERIVED) or (name == "iv" and self.options):
                raise KeyProblem(f"series.{name}", "the daily table has this column. Rename it.")
        check_events(self.events, self.series)
        # A time zone describes the asset even where no stamp needs it, so it is never refused.
        for keys, used, needs in (
            (["stale_after_days"], self.series, "`series`"),
            (["nonpositive_prices", "stale_rows"], self.daily, "`daily`"),
            (["calendar", "clean"], self.daily or self.intraday_kinds(), "prices"),
            (["session", "sampling"], self.intraday_kinds(), "`bars`, `trades` or `quotes`"),
        ):
            for key in keys:
                default = Asset.model_fields[key].get_default(call_default_factory=True)
                if not used and getattr(self, key) != default:
                    raise KeyProblem(key, f"has no effect without {needs}. Remove it.")
        return self
