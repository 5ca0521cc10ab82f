"""How an asset's intraday data is cut into days and sampled, and the columns that it yields."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, model_validator

from volflow.config.base import Distinct, KeyProblem, Section

GRID_MEASURES = (
    *("n_returns", "rv", "rv_subsampled", "rv_weighted", "bv", "medrv", "minrv"),
    *("rs_pos", "rs_neg", "rq", "tq", "medrq", "minrq", "jump", "jump_z", "jump_p"),
)
TICK_MEASURES = ("rk", "tsrv", "pav")
PRICES = ("open", "high", "low", "close", "return", "overnight_return", "open_to_close")
FLAGS = ("half_day", "unusable", "new_contract")

_SECONDS = {"s": 1, "min": 60, "h": 3600}
_INTERVAL = re.compile(r"([1-9][0-9]{0,4})(s|min|h)")


def seconds(interval: str) -> int:
    """Return the length of a sampling interval such as `5min`."""
    match = _INTERVAL.fullmatch(interval)
    if not match or int(match[1]) * _SECONDS[match[2]] > 8 * 3600:
        raise ValueError(
            f"{interval!r} is not a sampling interval. Write a whole number and s, min or h, "
            "such as 30s, 5min or 1h, up to 8h."
        )
    return int(match[1]) * _SECONDS[match[2]]


def _interval(given: Any) -> str:
    seconds(str(given))
    return str(given)


def _clock(given: Any) -> dt.time:
    if isinstance(given, int):
        # YAML reads an unquoted 17:00 as 17 * 60, which cannot be told from a bare 1020.
        raise ValueError(
            f"{given} is a number, which is how YAML reads a time without quotes. "
            'Write the time in quotes, such as "17:00".'
        )
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?|24:00(?::00)?", str(given))
    if not match:
        raise ValueError(f'{given!r} is not a time of day. Write it as "09:30" or "16:00".')
    hour, minute, second = (int(part or 0) for part in match.groups())
    return dt.time(hour, minute, second)


def _nearest(name: str, valid: Collection[str]) -> str:
    spelled = {each.lower(): each for each in sorted(valid)}
    spelled |= {each.rpartition("/")[2]: full for each, full in spelled.items() if "/" in each}
    nearest = get_close_matches(name.lower(), spelled, n=1)
    return f" Did you mean '{spelled[nearest[0]]}'?" if nearest else ""


def _zone(name: str) -> str:
    try:
        if zoneinfo.ZoneInfo(name) and name != "localtime":
            return name
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        pass
    hint = _nearest(name, zoneinfo.available_timezones() - {"localtime"})
    raise ValueError(f"{name!r} is not a time zone.{hint} Use an IANA name such as Europe/London.")


def _calendar(name: str) -> str:
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if name not in names:
        raise ValueError(
            f"{name!r} is not a calendar.{_nearest(name, names)} "
            "Use a code of the exchange-calendars package, such as XNYS, XLON or CMES."
        )
    return name


Clock = Annotated[dt.time, BeforeValidator(_clock)]
Interval = Annotated[str, BeforeValidator(_interval)]
Zone = Annotated[str, AfterValidator(_zone)]


class Session(Section):
    """The trading hours, on the clock of the asset's time zone."""

    open: Clock
    """When trading starts, in quotes: "09:30"."""
    close: Clock
    """When it ends. If this is not after `open`, the session crosses midnight and belongs to the
    day on which it closes."""


class Intraday(Section):
    """The keys of an asset that govern its bars, trades and quotes."""

    timezone: Zone | None = None
    """The IANA time zone of `session`, and of stamps that carry no offset. Default: the
    calendar's, or else UTC."""
    session: Session | None = None
    """The trading hours. With neither this nor `calendar`, a day runs from midnight to midnight."""
    calendar: Annotated[str, AfterValidator(_calendar)] | None = None
    """An exchange-calendars code such as XNYS, in place of `timezone` and `session`. It also knows
    holidays, half days and lunch breaks."""
    sampling: Annotated[Distinct[Interval], Field(min_length=1)] = ("5min",)
    """The grids on which returns are taken, such as 30s, 5min or 1h. The first gives the plain
    column names (`rv`), and each gives suffixed ones (`rv_5min`)."""
    clean: StrictBool = True
    """Whether to apply the cleaning rules. With false, every record in the session that has a
    positive price is taken as it is."""

    @model_validator(mode="after")
    def _one_source_of_hours(self) -> Self:
        if self.calendar and self.session:
            raise KeyProblem("session", "the calendar sets the hours. Remove one of the two.")
        return self

    @property
    def zone(self) -> str:
        """The time zone of stamps that carry no offset."""
        if self.calendar and not self.timezone:
            from exchange_calendars.calendar_utils import get_calendar

            return str(get_calendar(self.calendar).tz)
        return self.timezone or "UTC"

    def intraday(self) -> "Intraday":
        """Return these keys alone, without those that a subclass adds."""
        keys = {name: getattr(self, name) for name in Intraday.model_fields}
        return Intraday.model_construct(**keys)


def realised_columns(settings: Intraday) -> tuple[str, ...]:
    """Return the columns of the realised table, after `date`."""
    suffixed = (f"{name}_{each}" for each in settings.sampling for name in GRID_MEASURES)
    return (*PRICES, *FLAGS, *GRID_MEASURES, *TICK_MEASURES, *suffixed)


def liquidity_columns(sources: Collection[str]) -> tuple[str, ...]:
    """Return the columns of the liquidity table, given which of bars, trades and quotes exist."""
    columns: list[str] = []
    if "bars" in sources or "trades" in sources:
        columns += ["volume", "mean_volume"]
    if "trades" in sources:
        columns += ["n_trades", "mean_duration"]
    if "quotes" in sources:
        columns += ["n_quotes", "mean_spread", "max_spread"]
    if "trades" in sources and "quotes" in sources:
        columns += ["effective_spread", "realised_spread"]
    return tuple(columns)


def intraday_columns(settings: Intraday, sources: Collection[str]) -> tuple[str, ...]:
    """Return every daily column that these sources can yield. Other kinds of source are ignored."""
    if not {"bars", "trades", "quotes"} & set(sources):
        return ()
    return (*realised_columns(settings), *liquidity_columns(sources))
