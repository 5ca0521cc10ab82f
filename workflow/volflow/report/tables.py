"""Format a table for the page, and write it as CSV and LaTeX."""

import math
import unicodedata
from pathlib import Path
from typing import NamedTuple

from volflow import storage
from volflow.report.blocks import Table

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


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


def write_table(table: Table, folder: Path) -> None:
    storage.write_csv(table.frame, folder / f"{table.name}.csv")
    storage.write_text(latex(table), folder / f"{table.name}.tex")


def latex(table: Table) -> str:
    """A table environment that needs no package."""

    def typeset(cell: Cell) -> str:
        text = _escaped(cell.text)
        text = f"$-${text[1:]}" if cell.numeric and text.startswith("-") else text
        return rf"\textbf{{{text}}}" if cell.bold else text

    columns = "".join("r" if dtype.is_numeric() else "l" for dtype in table.frame.dtypes)
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{_escaped(table.caption)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            " & ".join(map(_escaped, table.frame.columns)) + r" \\",
            r"\hline",
            *(" & ".join(map(typeset, row)) + r" \\" for row in cells(table)),
            r"\hline",
            r"\end{tabular}",
            "\\end{table}\n",
        ]
    )


def _escaped(text: str) -> str:
    """Make text literal. A character that plain LaTeX cannot set is shown by its code point."""

    def literal(char: str) -> str:
        accented = len(parts := unicodedata.normalize("NFD", char)) == 2 and parts[0].isascii()
        settable = " " <= char <= "~" or (accented and char <= "\xff")
        return _LATEX.get(char) or (char if settable else f"(U+{ord(char):04X})")

    return "".join(map(literal, text))
