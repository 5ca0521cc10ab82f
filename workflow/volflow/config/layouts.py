"""What a vendor layout can say. The layouts themselves are the table in `vendors.py`."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ClockChange:
    """From `since`, a stamp plus `hours` is the time in `zone`."""

    since: dt.datetime
    zone: str
    hours: int


@dataclass(frozen=True)
class Variant:
    """The clock and scale of those files of a layout whose folders and rows fit the patterns."""

    folder: str = ""
    row: str = ""
    zone: str | None = None
    price_scale: float = 1.0
    note: str = ""


@dataclass(frozen=True)
class Vendor:
    kinds: str
    """The kinds of source that the layout can be, the likeliest first."""
    columns: str = ""
    """Our name for each column in order, or `-`. Empty: go by the header."""
    names: str = ""
    """Entries such as `close=dlyprc|prc`: the vendor's names for a role, the best first.

    Beside our usual roles there are `suffix`, the rest of a symbol, and `divisor` and
    `multiplier`, which adjust prices.
    """

    # How a file is recognised.
    shape: str = ""
    """A pattern for the columns of a file with no header, in the letters of `Structure.shape`."""
    header: str = ""
    """A pattern for the header: the names in lower case, letters and digits only, with commas."""
    file: str = ""
    """A pattern that the name of the file or archive member must hold."""
    title: str = ""
    """A pattern that the rows above the data must hold."""
    row: str = ""
    """A pattern for each of the first rows, with commas between the cells."""

    # How it is read.
    date_format: str | None = None
    day_first: bool | None = None
    zone: str | None = None
    clock_change: ClockChange | None = None
    price_scale: float = 1.0
    strike_scale: float = 1.0
    """What to multiply strikes by, if the options' prices show that nobody has done so."""
    variants: tuple[Variant, ...] = ()
    """The first that fits gives `zone`, `price_scale` and `note`."""
    keep: Mapping[str, tuple[str | int, str]] = field(default_factory=dict)
    """By kind of source, a column and a pattern for the rows that are of that kind."""
    missing: tuple[float, ...] = ()
    """Numbers that stand for no value."""
    signed_prices: bool = False
    """Whether a minus before a price is only a flag, and a zero is no price."""
    simple_returns: bool = False
    """Whether its returns are simple, allow for splits, and so are better than its prices."""
    percent: bool = False
    """Whether every column holds returns in percent."""
    sections: bool = False
    """Whether other tables may follow the first."""
    one_sided: bool = False
    """Whether a quote gives only the side that changed, with the other zero or blank."""
    contract: str = ""
    """A pattern whose group is the futures contract in the name of the file or member."""
    stamps_from: tuple[str, str] | None = None
    """For rows with no stamps: a word of the file's name, and that of the file that has them."""
    note: str = ""
    """What the user is told of all this, unless `format` names the layout."""

    @property
    def spellings(self) -> dict[str, list[str]]:
        entries = (entry.partition("=") for entry in self.names.split())
        return {role: names.split("|") for role, _, names in entries}
