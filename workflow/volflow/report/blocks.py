"""What sections are made of. All text in them is plain: it is escaped wherever it is written."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import polars as pl
from matplotlib.figure import Figure


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Caution:
    """Something that limits what the results can be taken to show."""

    text: str


@dataclass(frozen=True)
class Table:
    """Shown on the page, and written to tables/<name> as CSV and LaTeX."""

    name: str
    caption: str
    frame: pl.DataFrame
    bold: Collection[tuple[int, str]] = ()
    """Cells to stress, by row number and column name."""
    p_values: bool = False
    """Whether all its numbers are p-values. Otherwise those in columns named `... p-value` are."""
    folded: bool = False
    """Whether the page shows only the caption until it is clicked."""


@dataclass(frozen=True)
class Plot:
    """Shown on the page, and written to figures/<name> as PNG and PDF."""

    name: str
    title: str
    """Drawn into the figure, so that it says what it shows wherever it is pasted."""
    caption: str
    draw: Callable[[Figure], None]
    height: float = 3.2
    """In inches. The width is the page's."""


Block = Text | Heading | Caution | Table | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
