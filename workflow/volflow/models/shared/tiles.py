"""Windows as small rectangular blocks, for array code that stays in the processor's cache."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from volflow.arrays import Floats, Ints
from volflow.models.shared.windows import Windows

Reader = Callable[[str], Floats]
"""Gives a daily column as (windows, rows)."""

_PAD_TO = 32
_TILE_ROWS = 2**14


class Tile(NamedTuple):
    which: Ints
    lengths: Ints
    read: Reader
    """Each window starts at row 0, and is padded at its end with NaN."""


def tiles(windows: Windows) -> Iterator[Tile]:
    """A window's padding depends on its own length alone, and so does the rounding of its sums."""
    widths = -(-windows.lengths // _PAD_TO) * _PAD_TO
    for width in np.unique(widths).tolist():
        (alike,) = (widths == width).nonzero()
        count = max(1, _TILE_ROWS // width)
        for first in range(0, len(alike), count):
            which = alike[first : first + count]
            yield Tile(which, windows.lengths[which], _padded(windows.take(which), width))


def latest(windows: Windows, rows: int) -> Reader:
    """Read only the last rows of each window."""
    return cache(lambda column: windows.last(column, rows))


def shifted(values: Floats, rows: int) -> Floats:
    """Row t gets row t - rows, and NaN where there is none. A negative count looks forward."""
    moved = np.full(values.shape, np.nan)
    if rows > 0:
        moved[:, rows:] = values[:, :-rows]
    else:
        moved[:, : max(values.shape[1] + rows, 0)] = values[:, -rows:]
    return moved


def _padded(windows: Windows, width: int) -> Reader:
    @cache
    def read(column: str) -> Floats:
        block = np.full((len(windows), width), np.nan)
        for row, values in zip(block, windows.each(column), strict=True):
            row[: len(values)] = values
        return block

    return read
