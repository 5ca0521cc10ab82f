"""When each trading day opens and closes."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

from volflow.config.intraday import Cleaning
from volflow.errors import VolflowError

SECOND = 1_000_000
_DAY = dt.timedelta(days=1)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class Session(NamedTuple):
    date: dt.date
    open: int
    close: int
    stated: bool
    """Whether these are real trading hours, and not just the calendar day."""
    continuous: bool = False
    """Whether the next session opens as this one closes, and so owns that instant."""
    early_close: bool = False


def microseconds(moment: dt.datetime) -> int:
    return (moment - _EPOCH) // dt.timedelta(microseconds=1)


def sessions(settings: Cleaning, first: dt.datetime, last: dt.datetime) -> list[Session]:
    """Return, in order, every session that could hold a stamp from `first` to `last`."""
    start, end = first.date() - 2 * _DAY, last.date() + 2 * _DAY
    if settings.calendar:
        return _from_calendar(settings.calendar, start, end)
    zone, hours = ZoneInfo(settings.zone or "UTC"), settings.session
    opens, closes = (hours.open, hours.close) if hours else (dt.time(), dt.time())

    def session(day: dt.date) -> Session:
        closing_day = day + _DAY * (closes == dt.time())  # midnight ends a day, as 24:00
        opening = dt.datetime.combine(closing_day - _DAY * (opens >= closes), opens, zone)
        closing = dt.datetime.combine(closing_day, closes, zone)
        return Session(
            day, microseconds(opening), microseconds(closing), bool(hours), opens == closes
        )

    return [session(start + offset * _DAY) for offset in range((end - start).days + 1)]


def _from_calendar(name: str, start: dt.date, end: dt.date) -> list[Session]:
    import exchange_calendars

    try:
        calendar = exchange_calendars.get_calendar(name, start - 10 * _DAY, end)
    except ValueError as error:
        raise VolflowError(
            f"calendar {name} does not cover the data's dates ({error}) "
            "Give `timezone` and `session` in its place."
        ) from None
    opens, closes = (
        [microseconds(t.to_pydatetime()) for t in times]
        for times in (calendar.opens, calendar.closes)
    )
    early, starts = set(calendar.early_closes), set(opens)
    return [
        Session(day.date(), opening, closing, True, closing in starts, day in early)
        for day, opening, closing in zip(calendar.sessions, opens, closes, strict=True)
    ]
