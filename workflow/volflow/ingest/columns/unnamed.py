"""Columns whose names say nothing, or that have none: what their numbers show them to be."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from volflow.arrays import Floats
from volflow.config.sources import PRICES, Kind
from volflow.ingest.ambiguity import NeedsHint, as_yaml
from volflow.ingest.spelling.vocabulary import plain, spellings
from volflow.ingest.table.structure import Table


def _numbers(table: Table, columns: Sequence[int]) -> Floats:
    """The first rows that have a plain number in each of the columns, a column to a row."""
    cells = (table.sample[str(at)].head(500).cast(pl.String) for at in columns)
    texts = (each.str.strip_chars().str.replace(",", ".") for each in cells)
    values = np.array([each.cast(pl.Float64, strict=False).to_numpy() for each in texts])
    return values[:, np.isfinite(values).all(axis=0)]


def _mostly(holds: np.ndarray, share: float) -> bool:
    return bool(holds.size and holds.mean() >= share)


def bar_order(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """With no header, open, high, low, close is only a custom. Go by the numbers."""
    columns = [roles[role] for role in PRICES]
    prices = _numbers(table, columns)
    highs, lows = prices == prices.max(axis=0), prices == prices.min(axis=0)
    if not prices.size or _mostly(highs[1] & lows[2], 0.8):
        return {}
    high, low = ([at for at in range(4) if _mostly(ends[at], 0.99)] for ends in (highs, lows))
    if prices.shape[1] >= 20 and len(high) == len(low) == 1 and _are_near(prices, 0.5):
        first, last = (at for at in range(4) if at not in high + low)
        order = (first, *high, *low, last)
        # A bar opens near the close before it, which in a file of falling dates is the next row's.
        stamps = _numbers(table, [roles["date"]])[0]
        falling = stamps.size > 1 and stamps[0] > stamps[-1]
        opens, closes = prices[[first, last], :: -1 if falling else 1]
        if np.abs(opens[1:] - closes[:-1]).mean() < np.abs(closes[1:] - opens[:-1]).mean():
            return {role: columns[at] for role, at in zip(PRICES, order, strict=True)}
    close = likeliest_first(table, columns)[0]
    example = {"close": close, "open": None, "high": None, "low": None, "volume": None}
    raise NeedsHint(
        f"{table.label} has no header, and its numbers are not in the order open, high, low, "
        f"close. Give their 0-based positions, as in `columns: {as_yaml(example)}`.",
        columns=example,
    )


def _are_near(prices: Floats, within: float, share: float = 0.9) -> bool:
    return _mostly(np.ptp(prices, axis=0) <= within * prices.min(axis=0), share)


def tick_order(table: Table, columns: Sequence[int]) -> dict[str, int]:
    """The roles of a trade's price, the bid and ask at the time, and its size, if they are that."""
    if len(columns) != 4:
        return {}
    price, bid, ask, _ = values = _numbers(table, columns)
    quoted = _mostly(bid <= ask, 0.98) and _mostly(bid < ask, 0.5) and _are_near(values[:3], 0.02)
    within = _mostly((bid <= price) & (price <= ask), 0.5)
    if quoted and within and not _are_near(values, 0.5):
        return dict(zip(("price", "bid", "ask", "size"), columns, strict=True))
    return {}


def has_spread(table: Table, columns: Sequence[int]) -> bool:
    """Whether two columns are as close as a bid and an ask, and not as 100.25 and a lot of 100."""
    alike = len(columns) == 2 and are_whole(table, columns[0]) == are_whole(table, columns[1])
    return alike and _are_near(_numbers(table, columns), 0.05, share=0.8)


def pair_order(table: Table, kind: Kind, columns: list[int]) -> list[int]:
    """Put the bid before the ask, or the price before the size."""
    first, second = _numbers(table, columns)
    if kind == "quotes":
        swapped = _mostly(first > second, 0.8)
    else:
        swapped = len(first) >= 20 and _is_steady(second) and not _is_steady(first)
    return columns[::-1] if swapped else columns


def likeliest_first(table: Table, columns: Sequence[int]) -> list[int]:
    """Put first what could be a price: not a constant, a count, a code or a change."""

    def doubts(column: int) -> tuple[bool, bool, bool]:
        named = re.search("(?i)clos|last|settl", table.name(column))
        return not drifts(table, column), not named, are_whole(table, column)

    return sorted(columns[:50], key=doubts)


def drifts(table: Table, column: int) -> bool:
    """Whether a column moves as a price does, by small steps."""
    values = _numbers(table, [column])[0]
    return bool(_is_steady(values) and np.ptp(values) and values.max() < 1e8)


def _is_steady(values: Floats) -> bool:
    return _mostly(np.abs(np.diff(values)) < 0.2 * values[1:], 0.9)


def are_whole(table: Table, column: int) -> bool:
    values = _numbers(table, [column])[0]
    return bool((values == values.round()).all())


def is_turnover(table: Table, column: int) -> bool:
    """`Value` heads a fund's price, and also the money that changed hands in a day."""
    if spellings(table.name(column))[1] != "value" or drifts(table, column):
        return False
    numeric = (at for at, letter in enumerate(table.structure.shape) if letter == "N" and at)
    return any(drifts(table, at) and not are_whole(table, at) for at in numeric)


def is_counter(table: Table, column: int) -> bool:
    """Whether a column is row numbers, such as pandas and R write first."""
    name = plain(table.name(column))
    first = column == 0 and name in ("column0", "unnamed0", "index", "x", "id", "no", "rownames")
    if not first and name not in ("t", "n", "obs", "trend", "index", "indexlevel0"):
        return False
    values = table.sample[str(column)].head(50).cast(pl.Float64, strict=False)
    return bool((values == values.floor()).any() if first else (values.diff() == 1).all())


def are_returns(table: Table, columns: list[int]) -> bool:
    """Whether columns are negative too often to be prices, and small enough to be returns."""
    some = columns[:: len(columns) // 50 + 1]
    cells = pl.concat([table.sample[str(at)].cast(pl.String) for at in some]).drop_nulls()
    cells = cells.filter(cells.str.contains("[1-9]") & ~cells.str.contains(r"^\s*-99+(\.99?)?0*$"))
    signed = cells.str.contains(r"^\s*[-(\u2212]|-\s*$").sum() > cells.len() / 4
    return bool(signed and cells.str.contains(r"^\W*\d\d").sum() < cells.len() / 2)
