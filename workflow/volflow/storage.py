"""Reading and writing result files: atomic, versioned, and safe to open in a spreadsheet."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from volflow.errors import VolflowError

FORMAT_VERSION = 1
_VERSION_KEY = "volflow.format_version"
_NOTES_KEY = "volflow.notes"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` only once it is written whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except (OSError, pl.exceptions.PolarsError) as error:
        # Neither kind names the file when a write fails, and polars gives the number as text.
        quoted = re.search(r"os error (\d+)", str(error))
        number = int(quoted[1]) if quoted else getattr(error, "errno", None)
        if number is None or getattr(error, "filename", None):
            raise
        raise OSError(number, os.strerror(number), str(path)) from error
    finally:
        scratch.unlink(missing_ok=True)


def write_bytes(content: bytes, path: Path) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(content)


def write_text(text: str, path: Path) -> None:
    write_bytes(text.encode(), path)


def parquet_metadata(notes: Mapping[str, Any] | None = None) -> dict[str, str]:
    """Return the key-value metadata of a result file. `notes` is anything JSON can hold."""
    return {_VERSION_KEY: str(FORMAT_VERSION), _NOTES_KEY: json.dumps(notes or {})}


def write_parquet(table: pl.DataFrame, path: Path, notes: Mapping[str, Any] | None = None) -> None:
    with atomic(path) as scratch:
        table.write_parquet(scratch, metadata=parquet_metadata(notes))


def read_notes(path: Path) -> dict[str, Any]:
    """Return the notes stored with a result file, having checked its format version."""
    try:
        with path.open("rb") as file:
            metadata = pl.read_parquet_metadata(file)
    except pl.exceptions.PolarsError as error:
        raise VolflowError(f"{path} is damaged ({error}). Delete it and run again.") from error
    version = int(metadata.get(_VERSION_KEY, FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise VolflowError(
            f"{path} has format version {version}, and this volflow reads up to "
            f"{FORMAT_VERSION}. Upgrade volflow, or delete the file and run again."
        )
    notes: dict[str, Any] = json.loads(metadata.get(_NOTES_KEY, "{}"))
    return notes


def read_parquet(path: Path) -> pl.DataFrame:
    read_notes(path)
    return pl.read_parquet(path, glob=False)


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Write a table, with an apostrophe before text that a spreadsheet would run as a formula."""

    def defused(text: pl.Expr) -> pl.Expr:
        return text.str.replace(r"^([=+\-@\t\r])", "'${1}")

    names = pl.select(defused(pl.lit(pl.Series(table.columns, dtype=pl.String)))).to_series()
    safe = table.with_columns(defused(pl.col(pl.String)))
    write_text(safe.rename(dict(zip(table.columns, names, strict=True))).write_csv(), path)
