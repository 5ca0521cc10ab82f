"""Columns whose names say nothing, or that have none: what their numbers show them to be."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from volflow.arrays import Floats
from volflow.config.sources import PRICES
from volflow.ingest.ambiguity import NeedsHint, as_yaml
from volflow.ingest.table.structure import Table


def _numbers(table: Table, columns: Sequence[int]) -> Floats:
    """The first rows that have a plain number in each of the columns, a column to a row."""
    cells = (table.sample[str(at)].head(500).cast(pl.String) for at in columns)
    plain = (each.str.strip_chars().str.replace(",", ".") for each in cells)
    values = np.array([each.cast(pl.Float64, strict=False).to_numpy() for each in plain])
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
    example = {"close": roles["open"], "high": None, "low": None, "volume": None}
    raise NeedsHint(
        f"{table.label} has no header, and its numbers are not in the order open, high, low, "
        f"close. Give their 0-based positions, as in `columns: {as_yaml(example)}`.",
        columns=example,
    )


def _are_near(prices: Floats, within: float) -> bool:
    return _mostly(np.ptp(prices, axis=0) <= within * prices.min(axis=0), 0.9)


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


def likeliest_first(table: Table, columns: Sequence[int]) -> list[int]:
    """Put first what could be a price: not a constant, a count, a code or a change."""

    def doubts(column: int) -> tuple[bool, bool, bool]:
        values = _numbers(table, [column])[0]
        steps = np.abs(np.diff(values))
        drifts = steps.any() and _mostly(steps < 0.2 * values[1:], 0.9) and values.max() < 1e8
        named = re.search("(?i)clos|last|settl", table.name(column))
        return not drifts, not named, bool((values == values.round()).all())

    return sorted(columns[:50], key=doubts)
