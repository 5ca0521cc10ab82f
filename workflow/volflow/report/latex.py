"""A table as LaTeX that needs no package, cut into parts that fit the page of a plain article."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

from volflow.report.blocks import Table
from volflow.report.tables import Cell, cells

# Widths are in digits of the table's font, and heights in its lines.
_PAGE_WIDTH, _PAGE_HEIGHT = 80, 44
_GAP = 2
_LONG_TEXT = 28
_WIDE, _NARROW = r"[A-Zmw%<+=]|^-", r"[ .,:()_fijlrst]"

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
}


def latex(table: Table) -> str:
    """One table environment per part. Each repeats the columns of text that label the rows."""
    names, rows = table.frame.columns, cells(table)
    numeric = [dtype.is_numeric() for dtype in table.frame.dtypes]
    widths = [
        max(
            [_width(row[at].text, row[at].bold) for row in rows]
            + [_width(word) for word in name.split()]
            + [1]
        )
        for at, name in enumerate(names)
    ]
    widths = _narrowed(widths)
    labels = next((at for at, is_number in enumerate(numeric[:3]) if is_number), 1)
    parts: list[str] = []
    for columns in _panels(widths, labels):
        head = [_heading(names[at], widths[at], numeric[at]) for at in columns]
        heights = [max(_lines(row[at].text, widths[at]) for at in columns) for row in rows]
        for page in _runs(heights, _PAGE_HEIGHT):
            body = [[_typeset(rows[row][at], widths[at]) for at in columns] for row in page]
            caption = "Continued." if parts else _breakable(table.caption)
            lines = [
                r"\begin{table}[htbp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                r"\addtocounter{table}{-1}" * bool(parts)
                + rf"\caption{{\sloppy {caption}}}\smallskip",
                rf"\begin{{tabular}}{{{''.join('r' if numeric[at] else 'l' for at in columns)}}}",
                r"\hline",
                " & ".join(head) + r" \\",
                r"\hline",
                *(" & ".join(row) + r" \\" for row in body),
                r"\hline",
                r"\end{tabular}",
                "\\end{table}\n",
            ]
            parts.append("\n".join(lines))
    return "\n".join(parts)


def _width(text: str, bold: bool = False) -> int:
    wide, narrow = (len(re.findall(letters, text)) for letters in (_WIDE, _NARROW))
    return math.ceil((len(text) + 0.6 * wide - 0.3 * narrow) * (1.15 if bold else 1.02))


def _lines(text: str, width: int) -> int:
    return 1 if _width(text) <= width else 1 + _width(text) // max(1, width - 4)


def _narrowed(widths: list[int]) -> list[int]:
    """Columns of long text share the room that the others leave, and wrap."""
    short = [width for width in widths if width <= _LONG_TEXT]
    room = _PAGE_WIDTH - sum(short) - _GAP * len(widths)
    most = max(_LONG_TEXT, room // max(1, len(widths) - len(short)))
    return [min(width, most) for width in widths]


def _panels(widths: list[int], labels: int) -> list[list[int]]:
    taken = [width + _GAP for width in widths]
    while labels and sum(taken[:labels]) + max(taken[labels:], default=0) > _PAGE_WIDTH:
        labels -= 1
    runs = _runs(taken[labels:], _PAGE_WIDTH - sum(taken[:labels]))
    return [[*range(labels), *(labels + at for at in run)] for run in runs]


def _runs(sizes: Sequence[int], room: int) -> Iterator[range]:
    """Cut positions into runs whose sizes fit the room. There is always at least one run."""
    start, used = 0, 0
    for at, size in enumerate(sizes):
        if at > start and used + size > room:
            yield range(start, at)
            start, used = at, 0
        used += size
    yield range(start, len(sizes))


def _heading(name: str, width: int, numeric: bool) -> str:
    if _width(name) <= width:
        return _escaped(name)
    lines = textwrap.wrap(
        name, max(1, width * len(name) // _width(name)), break_long_words=width >= _LONG_TEXT
    )
    stacked = r"\\".join(rf"\strut {_escaped(line)}" for line in lines)
    return rf"\shortstack[{'r' if numeric else 'l'}]{{{stacked}}}"


def _typeset(cell: Cell, width: int) -> str:
    wraps = _width(cell.text, cell.bold) > width
    text = _breakable(cell.text) if wraps else _escaped(cell.text)
    text = f"$-${text[1:]}" if cell.numeric and text.startswith("-") else text
    text = rf"\textbf{{{text}}}" if cell.bold else text
    return rf"\parbox[t]{{{width / 2}em}}{{\raggedright {text}\strut}}" if wraps else text


def _breakable(text: str) -> str:
    """Let a line end inside a long word, such as a path or a hash."""
    return r"\allowbreak{}".join(
        map(_escaped, re.sub(r"(\S{20})(?=\S)", "\\1\0", text).split("\0"))
    )


def _escaped(text: str) -> str:
    """Make text literal. A character that plain LaTeX cannot set is shown by its code point."""

    def literal(char: str) -> str:
        accented = len(parts := unicodedata.normalize("NFD", char)) == 2 and parts[0].isascii()
        settable = " " <= char <= "~" or (accented and char <= "\xff")
        return _LATEX.get(char) or (char if settable else f"(U+{ord(char):04X})")

    return "".join(map(literal, text))
