"""An asset's trading day, and how its intraday data is cleaned and sampled."""

import datetime as dt
import re
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from volflow.config.base import Distinct, KeyProblem, Section, Zone
from volflow.config.market import Market, recent_calendar

PER_SAMPLING = (
    *("n_returns", "rv", "rv_subsampled", "rv_weighted", "bv", "medrv", "minrv"),
    *("rs_pos", "rs_neg", "rq", "tq", "medrq", "minrq", "jump", "jump_z", "jump_p"),
    *("min_return", "max_return"),
)
FROM_EVERY_PRICE = ("rk", "rv_two_scale", "rv_preaveraged")
_FROM_SIZES = ("volume", "mean_volume_5min")
_FROM_TRADES = ("n_trades", "mean_duration")
_FROM_QUOTES = ("mean_spread", "max_spread", "mean_spread_price", "max_spread_price")
_FROM_BOTH = ("effective_spread", "realised_spread", "effective_spread_price", "buy_share")

_DAY = dt.timedelta(days=1)
_UNIT_SECONDS = {"s": 1, "min": 60, "h": 3600}


def seconds_of(sampling: str) -> int:
    parts = re.fullmatch(r"([1-9]\d{0,4})(s|min|h)", sampling)
    if not parts or (seconds := int(parts[1]) * _UNIT_SECONDS[parts[2]]) > 12 * 3600:
        raise ValueError(f"{sampling!r} is not a step of up to 12h. Write it as 30s, 5min or 1h.")
    return seconds


def step_of(seconds: float) -> str:
    """The inverse of `seconds_of`, in the largest unit that fits."""
    unit = next((unit for unit in ("h", "min") if seconds % _UNIT_SECONDS[unit] == 0), "s")
    return f"{seconds / _UNIT_SECONDS[unit]:g}{unit}"


def _step(given: Any) -> str:
    seconds_of(str(given))
    return str(given)


def _clock(given: Any) -> dt.time:
    if type(given) is int and 60 <= given <= 1440:  # YAML reads an unquoted 17:00 as 17 x 60
        given = f"{given // 60}:{given % 60:02}"
    parts = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::([0-5]\d))?", str(given))
    if not parts:
        raise ValueError(f'{given!r} is not a time of day. Write it in quotes, as in "09:30".')
    return dt.time(int(parts[1]) % 24, int(parts[2]), int(parts[3] or 0))


def _pairs(given: Any) -> Any:
    """A lone pair stands for a list of one."""
    listed = isinstance(given, list | tuple)
    if listed and given and not isinstance(given[0], list | tuple):
        given = [given]
    if not listed or any(not isinstance(each, list | tuple) or len(each) != 2 for each in given):
        raise ValueError('give each break\'s start and end, as in [["11:30", "13:00"]].')
    return given


Clock = Annotated[dt.time, BeforeValidator(_clock)]


class Session(Section):
    """The hours of a trading day, on the clock of the asset's time zone."""

    open: Clock
    """When trading starts. If not before `close`, it starts on the evening before."""
    close: Clock
    """When trading ends. A session belongs to the day on which it closes."""
    breaks: Annotated[tuple[tuple[Clock, Clock], ...], BeforeValidator(_pairs)] = ()
    """Pauses that are no trading time, in order, as in `[["11:30", "13:00"]]`."""

    @model_validator(mode="after")
    def _check_breaks(self) -> Self:
        def since_open(time: dt.time) -> dt.timedelta:
            on = partial(dt.datetime.combine, dt.date.min)
            return (on(time) - on(self.open)) % _DAY

        marks = [since_open(time) for pause in self.breaks for time in pause]
        marks = [dt.timedelta(), *marks, since_open(self.close) or _DAY]
        if any(earlier >= later for earlier, later in pairwise(marks)):
            raise KeyProblem("breaks", "these must lie between `open` and `close`, in order.")
        return self


class Cleaning(Market):
    """Which ticks make up each trading day."""

    timezone: Zone | None = None
    """The exchange's time zone, such as America/New_York. By default the calendar's, or UTC."""
    session: Session | None = None
    """The trading hours. By default a day runs from midnight to midnight."""

    @property
    def zone(self) -> str | None:
        return self.timezone or (str(recent_calendar(self.calendar).tz) if self.calendar else None)

    def cleaning(self) -> "Cleaning":
        return Cleaning(**{key: getattr(self, key) for key in Cleaning.model_fields})

    @model_validator(mode="after")
    def _check_hours(self) -> Self:
        if self.calendar and self.session:
            raise KeyProblem("session", "a calendar has its own hours. Give one or the other.")
        return self


class Intraday(Cleaning):
    sampling: Distinct[Annotated[str, BeforeValidator(_step)]] = Field(
        default=("5min",), min_length=1
    )
    """Steps of the price grids. The first gives `rv`, and each a name such as `rv_1min`."""


def intraday_columns(settings: Intraday, kinds: set[str]) -> set[str]:
    """Return the daily columns that these kinds of intraday source yield."""
    columns = {"open", "high", "low", "close", *PER_SAMPLING, *FROM_EVERY_PRICE}
    columns |= {f"{name}_{step}" for name in PER_SAMPLING for step in settings.sampling}
    return columns | set(liquidity_columns(kinds))


def liquidity_columns(kinds: set[str]) -> list[str]:
    groups = (
        (_FROM_SIZES, bool(kinds & {"trades", "bars"})),
        (_FROM_TRADES, "trades" in kinds),
        (_FROM_QUOTES, "quotes" in kinds),
        (_FROM_BOTH, kinds >= {"trades", "quotes"}),
    )
    return [name for names, possible in groups if possible for name in names]
