"""A table's values as the text that the page and LaTeX show."""

import math
from typing import NamedTuple

from volflow.report.blocks import Table


class Cell(NamedTuple):
    text: str
    numeric: bool
    bold: bool


def number(value: float) -> str:
    """Four significant digits, in plain notation where that is readable."""
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.3e}"
    return f"{value:,.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"


def cells(table: Table) -> list[list[Cell]]:
    return [
        [
            Cell(
                _text(value, table.p_values or name.endswith("p-value")),
                table.frame[name].dtype.is_numeric(),
                (index, name) in table.bold,
            )
            for name, value in row.items()
        ]
        for index, row in enumerate(table.frame.iter_rows(named=True))
    ]


def _text(value: object, p_value: bool) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if p_value and isinstance(value, float):
        return f"{value:.3f}" if value >= 0.001 else "<0.001"
    return number(value) if isinstance(value, float) else str(value)
