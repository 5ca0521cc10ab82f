"""CSV and its relatives: the dialect from a sample, then the whole file a block at a time."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import polars as pl

from volflow.errors import VolflowError
from volflow.ingest.spelling.vocabulary import is_known
from volflow.ingest.table.structure import Row, Table, as_frame, classify, find_structure
from volflow.ingest.unpack import text
from volflow.ingest.unpack.containers import Member

BLOCK_BYTES = 1 << 24
_SAMPLE_BYTES, _SAMPLE_ROWS = 1 << 18, 2000
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def open_delimited(member: Member, encoding: str | None) -> Table:
    encoding = encoding or text.detect_encoding(member.head(_SAMPLE_BYTES))
    head = b"".join(islice(text.blocks(member, encoding, _SAMPLE_BYTES), 2))
    sample = head.decode(errors="replace")
    if not sample.strip():
        raise VolflowError(f"{member.label} is empty. Fetch it again, or leave it out.")
    if re.match(r"(?i)\s*(<!doctype|<html|<\?xml|<table|[{\[]\s*[\"{\[])", sample):
        raise VolflowError(
            f"{member.label} is a web page, XML or JSON, not a table: perhaps a failed download. "
            "Export it as CSV, Parquet or a workbook."
        )
    if len(re.findall(r"[\x01-\x08\x0e-\x19\x1c-\x1f]", sample[:4096])) > 8:
        raise VolflowError(f"{member.label} holds binary data. Export it as CSV or Parquet.")
    lines = sample.split("\n", _SAMPLE_ROWS)[:_SAMPLE_ROWS]
    separator = _separator(lines)
    rows, ends = _split("\n".join(lines), separator, member.label)
    structure = find_structure(rows)
    if structure is None:
        raise VolflowError(
            f"{member.label} has no rows of dates and numbers. It begins {sample[:60]!r}. "
            "Check that it is the right file, and fetch it again if so."
        )
    width = len(structure.names) or len(structure.shape)
    body = _Body(
        member,
        encoding,
        separator,
        skipped=ends[structure.start - 1] if structure.start else 0,
        width=width,
        usual=min(width, len(rows[structure.start])),
        spaced_quotes=f'{separator} "' in sample,
    )
    storage = f"{encoding} text, separated by {_SEPARATORS[separator]}"
    frame = as_frame(rows[structure.start :], len(structure.shape))
    return Table(member.label, member.name, storage, structure, frame, body.chunks)


def _separator(lines: list[str]) -> str:
    """The first separator that cuts most lines into two or more dates, numbers or known names."""
    filled = [line.replace("\r", "")[:2000] for line in lines[:200] if line.strip()]
    examined = filled[:5] + filled[5:][-20:]

    def score(separator: str) -> int:
        cut = (next(csv.reader([line], delimiter=separator)) for line in examined)
        telling = (sum(classify(cell) in "DCN" or is_known(cell) for cell in row) for row in cut)
        return sum(count > 1 for count in telling)

    best = max("\t;|,", key=score)
    # To a space, a date and its time are two cells, so spaces are the last resort.
    return " " if score(best) == 0 and score(" ") else best


def _split(lines: str, separator: str, label: str, before: int = 0) -> tuple[list[Row], list[int]]:
    """Return the rows, and the line on which each ends."""
    lines = re.sub(r"(?m)^[ \t]+|[ \t]+(?=\r?$)", "", lines) if separator == " " else lines
    stream = io.StringIO(lines.replace("\r", ""))
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    ends = [0]
    try:
        for row in reader:
            if reader.line_num - ends[-1] > 1 and any(_holds_a_row(c, separator) for c in row):
                raise csv.Error
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        raise VolflowError(
            f"{label}, line {before + ends[-1] + 1}: a quotation mark is never closed, or a cell "
            f"is longer than the limit of {csv.field_size_limit():,} characters. Correct the line."
        ) from None
    return rows, ends[1:]


def _holds_a_row(cell: str, separator: str) -> bool:
    return any(
        sum(classify(part) in "DN" for part in line.split(separator)) > 1
        for line in cell.split("\n")[1:3]
    )


@dataclass(frozen=True)
class _Body:
    member: Member
    encoding: str
    separator: str
    skipped: int
    width: int
    usual: int
    """How many cells a whole row has."""
    spaced_quotes: bool

    def chunks(self, columns: Sequence[int], numeric: Collection[int]) -> Iterator[pl.DataFrame]:
        line, skip = self.skipped + 1, self.skipped
        for block in text.blocks(self.member, self.encoding, BLOCK_BYTES):
            while skip and block:
                block, skip = block.partition(b"\n")[2], skip - 1
            if not block:
                continue
            if not block.endswith(b"\n"):
                self._check_whole(block.decode(errors="replace"), line)
            wanted = [str(column) for column in sorted({*columns, self.width})]
            frame = self._parse(block, wanted, numeric, line)
            frame = frame.with_columns(line=pl.int_range(line, line + pl.len()))
            self._check_width(frame)
            line += frame.height
            yield frame.drop(str(self.width))

    def _parse(
        self, block: bytes, wanted: list[str], numeric: Collection[int], line: int
    ) -> pl.DataFrame:
        """Try polars with numbers, then with text, then the csv module, which forgives most."""
        names = [str(column) for column in range(self.width + 1)]
        if self.separator != " " and not self.spaced_quotes:
            headed = self.separator.join(names).encode() + b"\n" + block
            for numbers in (numeric, ()):
                try:
                    frame = pl.scan_csv(
                        headed,
                        separator=self.separator,
                        schema={n: pl.Float64 if int(n) in numbers else pl.String for n in names},
                        encoding="utf8-lossy",
                        truncate_ragged_lines=True,
                    ).select(wanted).collect()  # fmt: skip
                except pl.exceptions.PolarsError:
                    continue
                if b'"' not in block or frame.height == block.count(b"\n"):
                    return frame
        rows, _ = _split(
            block.decode(errors="replace"), self.separator, self.member.label, line - 1
        )
        return as_frame(rows, self.width + 1).select(wanted)

    def _check_width(self, frame: pl.DataFrame) -> None:
        extra = pl.col(str(self.width))
        if frame[str(self.width)].null_count() == frame.height:
            return
        numbers = frame.filter(extra.str.contains(r'^[\s"]*[-+]?\d[\d.]*[\s"]*$'))
        if numbers.height:
            raise VolflowError(
                f"{self.member.label}, line {numbers['line'][0]}: the row has more cells than the "
                f"{self.width} columns. If a number holds the separator, as in 1,234.5, put it in "
                "quotes or export the file again."
            )

    def _check_whole(self, last: str, line: int) -> None:
        """Refuse a last line that has no line ending and stops before its last cell."""
        cells = _split(last, self.separator, self.member.label, line - 1)[0]
        row = cells[0] if cells else []
        begun = bool(row) and bool(re.match(r"\W*\d", row[0]) or "D" in map(classify, row))
        words = bool(row) and len(re.findall(r"[^\W\d]{3,}", row[0])) > 1
        if begun and not words and (len(row) < self.usual or last.count('"') % 2):
            raise VolflowError(
                f"{self.member.label}, line {line}: the file stops in the middle of a row "
                f"({last[:60]!r}), so it was cut short. Fetch it again, or delete that line."
            )
