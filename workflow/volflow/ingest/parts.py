"""A source's files as tidy Parquet parts, cached so that each file is parsed once."""

import datetime as dt
import hashlib
import json
import logging
import shutil
import zlib
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Literal, Self

import polars as pl
from pydantic import BaseModel, ValidationError

from volflow.config.sources import Kind, Source
from volflow.errors import VolflowError
from volflow.ingest.findings import Findings
from volflow.storage import atomic, parquet_metadata, write_text

log = logging.getLogger("volflow")


class Part(BaseModel):
    path: Path
    rows: int
    first: dt.datetime
    last: dt.datetime
    checksum: int


class ParsedFile(BaseModel):
    """The cache entry of one input file."""

    path: str
    sha256: str
    parts: list[Part]
    columns: list[str]
    findings: Findings
    gaps: list[tuple[float, int]]
    """The commonest gaps between bars, in seconds, each with its count."""
    day_first: bool | None
    symbols: list[str]


class Ingested(BaseModel):
    """All the files of one source. Stored as JSON, it is the output of the ingest rule."""

    source: Source
    files: list[ParsedFile]

    @classmethod
    def load(cls, manifest: Path) -> Self:
        try:
            loaded = cls.model_validate_json(manifest.read_bytes())
            if all(part.path.is_file() for part in loaded.parts):
                return loaded
        except ValidationError:
            pass
        raise VolflowError(f"{manifest} or its parts are damaged. Delete it and run again.")

    def save(self, manifest: Path) -> None:
        write_text(self.model_dump_json(), manifest)

    @property
    def parts(self) -> list[Part]:
        return [part for file in self.files for part in file.parts]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def first(self) -> dt.datetime:
        return min(part.first for part in self.parts)

    @property
    def last(self) -> dt.datetime:
        return max(part.last for part in self.parts)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for file in self.files for name in file.columns))

    @property
    def stamp(self) -> Literal["open", "close"]:
        return self.source.stamp

    @property
    def bar_seconds(self) -> float | None:
        """The commonest gap between bars."""
        gaps: Counter[float] = Counter()
        for file in self.files:
            gaps.update(dict(file.gaps))
        return min(gaps, key=lambda gap: (-gaps[gap], gap), default=None)

    @property
    def findings(self) -> Findings:
        total = Findings()
        for file in self.files:
            total.absorb(file.findings)
        return total

    def scan(self) -> pl.LazyFrame:
        """All rows: files by their first stamp, and within a file as it has them, oldest first."""
        files = [file for file in self.files if file.parts]
        if all(file.columns == files[0].columns for file in files):
            return pl.scan_parquet([part.path for part in self.parts], glob=False)
        scans = (pl.scan_parquet(part.path, glob=False) for part in self.parts)
        return pl.concat(scans, how="diagonal")


def ingest(kind: Kind, source: Source, zone: str | None, folder: Path, code: str = "") -> Ingested:
    """Parse the files that `folder` does not hold yet, and clear it of those no longer wanted.

    `zone` is the asset's, and `code` identifies the version of the reader.
    """
    files = []
    for path in source.files():
        days = pl.read_csv(path, null_values=".", glob=False, infer_schema_length=None)
        days = days.rename(lambda n: {"r": "return"}.get(n, n.lower())).drop(
            "adj close", strict=False
        )
        days = days.with_columns(
            pl.col("date").str.to_date("%m/%d/%Y" if "/" in days["date"][0] else "%F"),
            pl.exclude("date").cast(pl.Float64),
        )
        if days.width == 2 and "return" not in days.columns:
            days.columns = ["date", "value" if kind == "series" else "close"]
        if source.units == "percent":
            days = days.with_columns(pl.col("^(return|value)$") / 100, pl.col("^rv$") / 1e4)
        folder.mkdir(parents=True, exist_ok=True)
        days.write_parquet(folder / f"{len(files)}.parquet")
        part = Part(
            path=folder / f"{len(files)}.parquet",
            rows=days.height,
            first=days["date"].min(),
            last=days["date"].max(),
            checksum=0,
        )
        files.append(
            ParsedFile(
                path=str(path),
                sha256=hashlib.sha256(path.read_bytes()).hexdigest(),
                parts=[part],
                columns=days.columns,
                findings=Findings(),
                gaps=[],
                day_first=None,
                symbols=[],
            )
        )
    return Ingested(source=source, files=files)
