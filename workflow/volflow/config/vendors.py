"""Vendor layouts: what a file does not say about itself. To add one, add an entry to the table.

`shape` is matched against one letter a column: D a date or stamp, C a clock time, N a number,
T text, E empty. The first layout that fits a file is used.
"""

import datetime as dt
from dataclasses import dataclass


@dataclass(frozen=True)
class ClockChange:
    """From `since`, a stamp plus `hours` is the time in `zone`."""

    since: dt.datetime
    zone: str
    hours: int


@dataclass(frozen=True)
class Vendor:
    kinds: str
    """The kinds of source that the layout can be, the likeliest first."""
    columns: str = ""
    """Our name for each column in order, or `-`. Empty: go by the header."""
    shape: str = ""
    """A pattern for the columns of a file with no header."""
    header: str = ""
    """A pattern for the header: the names in lower case, letters and digits only, with commas."""
    file: str = ""
    """A pattern that the name of the file or archive member must hold."""
    date_format: str | None = None
    day_first: bool | None = None
    zone: str | None = None
    clock_change: ClockChange | None = None
    price_scale: float = 1.0
    one_sided: bool = False
    """Whether a quote gives only the side that changed, with the other zero or blank."""
    contract: str = ""
    """A pattern whose group is the futures contract in the name of the file or member."""


_NEW_YORK = "America/New_York"
_OHLC = "date open high low close"
_LEAN_TRADE = "date price size exchange - suspicious"
_LEAN_QUOTE = "date bid - ask - exchange - suspicious"
_LEAN_CONTRACT = r"_(\d{6})(?:_\d{8})?\.csv$"
# HistData's clock is New York's, but since 2019 it moves on the European dates.
_HISTDATA_CLOCK = ClockChange(dt.datetime(2019, 1, 1), "Europe/London", 5)

# fmt: off
VENDORS = {
    "histdata": Vendor(
        "bars", f"{_OHLC} volume", shape="DN{5}", file=r"DAT_(ASCII|XLSX)_\w+_M1",
        zone=_NEW_YORK, clock_change=_HISTDATA_CLOCK),
    "histdata_metatrader": Vendor(
        "bars", "date time open high low close volume", shape="DCN{5}", file=r"DAT_MT_\w+_M1",
        zone=_NEW_YORK, clock_change=_HISTDATA_CLOCK),
    "histdata_ticks": Vendor(
        "quotes", "date bid ask", shape="DNNN", file=r"DAT_ASCII_\w+_T_",
        zone=_NEW_YORK, clock_change=_HISTDATA_CLOCK),
    "lean_future_trades": Vendor(
        "trades", _LEAN_TRADE, shape="NNN.*", file=r"\d{8}_\w+_tick_trade_\d{6}",
        date_format="ms_of_day", zone="UTC", contract=_LEAN_CONTRACT),
    "lean_future_quotes": Vendor(
        "quotes", _LEAN_QUOTE, shape="N[NE]{4}.*", file=r"\d{8}_\w+_tick_quote_\d{6}",
        date_format="ms_of_day", zone="UTC", contract=_LEAN_CONTRACT, one_sided=True),
    "lean_future_bars": Vendor(
        "bars", f"{_OHLC} volume", shape="N{6}", file=r"\d{8}_\w+_(minute|second)_trade_\d{6}",
        date_format="ms_of_day", zone="UTC", contract=_LEAN_CONTRACT),
    "lean_crypto_trades": Vendor(
        "trades", "date price size", shape="NNN.?", file=r"\d{8}_\w+_tick_trade\.",
        date_format="ms_of_day", zone="UTC"),
    "lean_forex_quotes": Vendor(
        "quotes", "date bid ask", shape="NNN", file=r"\d{8}_\w+_tick_quote\.",
        date_format="ms_of_day", zone="UTC"),
    "lean_trades": Vendor(
        "trades", _LEAN_TRADE, shape="NNN(T..)?", file=r"\d{8}_(\S+_)?trade(_tick)?\.",
        date_format="ms_of_day", zone=_NEW_YORK, price_scale=1e-4),
    "lean_quotes": Vendor(
        "quotes", _LEAN_QUOTE, shape="N{5}T..", file=r"\d{8}_(\S+_)?quote(_tick)?\.",
        date_format="ms_of_day", zone=_NEW_YORK, price_scale=1e-4, one_sided=True),
    "lean_bars": Vendor(
        "bars", f"{_OHLC} volume", shape="N{6}", file=r"\d{8}_\S+_(minute|second)_trade\.",
        date_format="ms_of_day", zone=_NEW_YORK, price_scale=1e-4),
    "binance_klines": Vendor("bars daily", f"{_OHLC} volume - n_trades", shape="N{12}"),
    "binance_trades": Vendor("trades", "- price size - date", shape="N{5}TT?"),
    "binance_agg_trades": Vendor("trades", "- price size - - date", shape="N{6}TT?"),
    "truefx": Vendor("quotes", "symbol date bid ask", shape="TDNN", zone="UTC"),
    "dukascopy": Vendor(
        "quotes bars daily", header="gmttime,(ask,bid|open,high).*", day_first=True, zone="UTC"),
    "dukascopy_local": Vendor(
        "quotes bars daily", header="localtime,(ask,bid|open,high).*", day_first=True),
    "metatrader_ticks": Vendor(
        "quotes trades", header="date,time,bid,ask,last,volume(,flags)?", one_sided=True),
    "nasdaq": Vendor("daily", header="date,closelast,.*", day_first=False),
    "cboe_chain": Vendor("options", header="expirationdate,calls,.*,puts,.*", day_first=False),
    "metatrader": Vendor("bars daily", "date time open high low close volume", shape="[DN]CN{4,}"),
    "ohlcv": Vendor("bars daily", f"{_OHLC} volume", shape="[DN]N{4,6}"),
    "symbol_ohlcv": Vendor("bars daily", f"symbol {_OHLC} volume", shape="T[DN]N{4,6}"),
}
# fmt: on
