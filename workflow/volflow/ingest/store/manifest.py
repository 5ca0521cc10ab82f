"""The list of a source's tidy Parquet parts, and what was found while parsing them."""

import datetime as dt
from collections import Counter
from pathlib import Path
from typing import Literal, Self

import polars as pl
from pydantic import BaseModel, Field, ValidationError

from volflow.config.sources import Source
from volflow.errors import VolflowError
from volflow.ingest.findings import Findings
from volflow.storage import write_text


class Part(BaseModel):
    path: Path
    rows: int
    first: dt.datetime
    last: dt.datetime
    checksum: int
    columns: list[str]


class ParsedFile(BaseModel):
    """The cache entry of one input file."""

    path: str
    sha256: str = ""
    parts: list[Part] = []
    columns: list[str] = []
    findings: Findings = Field(default_factory=Findings)
    gaps: list[tuple[float, int]] = []
    """The commonest gaps between bars, in seconds, each with its count."""
    day_first: bool | None = None
    symbols: list[str] = []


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
        if len({tuple(part.columns) for part in self.parts}) == 1:
            return pl.scan_parquet([part.path for part in self.parts], glob=False)
        scans = (pl.scan_parquet(part.path, glob=False) for part in self.parts)
        return pl.concat(scans, how="diagonal")
