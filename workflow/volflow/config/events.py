"""Days known in advance, and how the daily table holds them."""

from collections.abc import Collection, Mapping

from volflow.config.base import KeyProblem
from volflow.config.sources import Source

EVENT_BITS = 52
"""Calendar days to a column. A float holds so many bits exactly, and two columns span 66 rows."""

_HINTS = ("path", "columns", "date_format", "shift_days", "encoding", "sheet", "filter")


def event_columns(name: str) -> tuple[str, str, str]:
    """The day's own mark, and the bits of the calendar days that follow, the nearest lowest."""
    return f"event_{name}", f"event_{name}_soon", f"event_{name}_later"


def events_in(columns: Collection[str]) -> tuple[str, ...]:
    names = (column.removeprefix("event_") for column in columns)
    return tuple(sorted({name for name in names if set(event_columns(name)) <= set(columns)}))


def check_events(events: Mapping[str, Source], series: Collection[str]) -> None:
    taken = set(series)
    for name, source in events.items():
        if clash := taken & set(event_columns(name)):
            raise KeyProblem(f"events.{name}", f"the column {min(clash)} is taken. Rename it.")
        taken |= set(event_columns(name))
        for hint in source.model_dump(exclude_defaults=True):
            if hint not in _HINTS:
                raise KeyProblem(f"events.{name}.{hint}", "does not apply to events. Remove it.")
        for role in source.columns:
            if role not in ("date", "symbol"):
                raise KeyProblem(f"events.{name}.columns.{role}", "events have date and symbol.")
