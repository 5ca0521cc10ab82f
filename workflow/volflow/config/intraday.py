"""An asset's trading day, and how its intraday data is cleaned and sampled."""

from zoneinfo import available_timezones

from pydantic import field_validator

from volflow.config.base import Section


class Intraday(Section):
    timezone: str | None = None
    """The exchange's time zone, by its IANA name, such as America/New_York."""

    @property
    def zone(self) -> str | None:
        return self.timezone

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, given: str | None) -> str | None:
        if given is not None and given not in available_timezones():
            raise ValueError(f"{given!r} is not a time zone. Write one such as America/New_York.")
        return given


def intraday_columns(settings: Intraday, kinds: set[str]) -> set[str]:
    """Return the daily columns that these kinds of intraday source yield."""
    return set()
