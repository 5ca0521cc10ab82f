"""Any supported file as tables of cells: text, Parquet or a workbook, packed or not."""

import io
import zipfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import polars as pl

from volflow.config.sources import Source
from volflow.errors import VolflowError
from volflow.ingest.findings import listed
from volflow.ingest.table.delimited import open_delimited
from volflow.ingest.table.structure import Structure, Table, classify, find_structure
from volflow.ingest.unpack.containers import FREE_BYTES, MAX_RATIO, Member, damaged, members
from volflow.ingest.unpack.text import detect_encoding

_CHUNK_ROWS = 500_000
_SAMPLE_ROWS = 2000


def open_tables(path: Path, source: Source) -> Iterator[Table]:
    for member in members(path):
        magic = member.head(8)
        workbook = magic.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
        if source.sheet is not None and not workbook:
            raise VolflowError(f"{member.label} is not a workbook. Remove the `sheet` hint.")
        if workbook:
            yield _open_workbook(member, source.sheet)
        elif magic.startswith(b"PAR1"):
            yield _open_parquet(member)
        else:
            yield open_delimited(member, source.encoding or detect_encoding(member.head(1 << 18)))


def _open_parquet(member: Member) -> Table:
    try:
        scan = pl.scan_parquet(member.content() if member.packed else member.archive, glob=False)
        schema = scan.collect_schema()
        names = [name for name, dtype in schema.items() if not dtype.is_nested()]
        scan = scan.select(
            _readable(pl.nth(schema.names().index(name)), schema[name]).alias(str(column))
            for column, name in enumerate(names)
        )
        sample = scan.head(_SAMPLE_ROWS).collect()
        rows = scan.select(pl.len()).collect().item()
    except (pl.exceptions.PolarsError, OSError) as error:
        raise damaged(member.label, error) from None
    if not rows:
        raise VolflowError(f"{member.label} is empty. Export it again, or leave it out.")

    def chunks(columns: Sequence[int], numeric: Collection[int]) -> Iterator[pl.DataFrame]:
        for start in range(0, rows, _CHUNK_ROWS):
            try:
                chunk = scan.slice(start, _CHUNK_ROWS).select(map(str, columns)).collect()
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
                raise damaged(member.label, error) from None
            yield chunk.with_columns(line=pl.int_range(start + 1, start + 1 + pl.len()))

    shape = "".join(_kind_of(sample[name]) for name in sample.columns)
    structure = Structure(0, shape, names, [names])
    return Table(member.label, member.name, "Parquet", structure, sample, chunks)


def _readable(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.6f")
    if dtype.is_numeric() or isinstance(dtype, pl.Datetime | pl.Date):
        return column
    return pl.lit(None, pl.String) if dtype in (pl.Binary, pl.Duration) else column.cast(pl.String)


def _kind_of(cells: pl.Series) -> str:
    if cells.dtype != pl.String:
        return "N" if cells.dtype.is_numeric() else "D"
    kinds = (classify(cell) for cell in cells.drop_nulls().head(50))
    return next((kind for kind in kinds if kind != "E"), "E")


def _open_workbook(member: Member, wanted: str | int | None) -> Table:
    import fastexcel

    content = member.content()
    try:
        if member.packed and content.startswith(b"PK"):
            inner = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(entry.file_size for entry in inner) > max(FREE_BYTES, MAX_RATIO * len(content)):
                raise VolflowError(f"{member.label} unpacks past the limit. Unpack it yourself.")
        book = fastexcel.read_excel(content)
        sheets = _sheets(book.sheet_names, wanted, member.label)
        for position, sheet in enumerate(sheets):
            words = book.load_sheet(
                sheet, header_row=None, skip_rows=0, dtypes="string"
            ).to_polars()
            rows = [[cell or "" for cell in row] for row in words.head(200).rows()]
            structure = find_structure(rows)
            if structure and (len(sheets) == 1 or _is_dated(structure)):
                floats = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float")
                cells = _cells(words, floats.to_polars(), structure.start)
                others = sheets[position + 1 :]
                break
        else:
            raise VolflowError(
                f"{member.label} has no rows of dates and numbers on the sheet "
                f"{listed(map(repr, sheets))}. Name the right one with the `sheet` hint."
            )
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise damaged(member.label, error) from None
    except BaseException as error:  # the workbook parser panics on some damaged files
        if type(error).__name__ != "PanicException":
            raise
        raise damaged(member.label, error) from None

    def chunks(columns: Sequence[int], numeric: Collection[int]) -> Iterator[pl.DataFrame]:
        yield cells.select(*map(str, columns), "line")

    remark = (
        f"{member.label}: read the sheet {sheet!r}. To read {listed(map(repr, others))} instead, "
        "or to silence this, set the `sheet` hint."
    )
    label, storage = f"{member.label} (sheet {sheet})", f"workbook, sheet {sheet!r}"
    remarks = (remark,) if others else ()
    return Table(label, member.name, storage, structure, cells.head(_SAMPLE_ROWS), chunks, remarks)


def _sheets(names: list[str], wanted: str | int | None, label: str) -> list[str]:
    if wanted is None:
        return names
    for position, name in enumerate(names):
        if name.strip().lower() == str(wanted).strip().lower() or position == wanted:
            return [name]
    raise VolflowError(f"{label} has no sheet {wanted!r}. Set `sheet` to one of {names}.")


def _is_dated(structure: Structure) -> bool:
    """Whether a sheet holds series, unlike a list of contents, which starts with text."""
    shape = structure.shape.replace("E", "")
    return "N" in shape and (
        shape[0] != "T" or shape[1:2] == "D" or "strike" in str(structure.names).lower()
    )


def _cells(words: pl.DataFrame, floats: pl.DataFrame, start: int) -> pl.DataFrame:
    """Take numbers from `floats`, since the text of a number cell is rounded to nine decimals.

    A column of nothing but number cells stays numeric, so no decimal mark is looked for in it.
    """
    columns = []
    for position in range(words.width):
        text, value = words.to_series(position)[start:], floats.to_series(position)[start:]
        exact = text.cast(pl.Float64, strict=False).is_not_null() & value.is_not_null()
        if exact.sum() == text.count() and (value != value.round()).any():
            columns.append(value.alias(str(position)))
        else:
            spelled = value.cast(pl.String).str.strip_suffix(".0")
            columns.append(spelled.zip_with(exact, text).alias(str(position)))
    return pl.DataFrame(columns).with_columns(line=pl.int_range(start + 1, start + 1 + pl.len()))
