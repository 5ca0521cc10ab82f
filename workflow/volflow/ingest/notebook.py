"""Reading a file straight into a data frame, for notebooks."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, get_args

import polars as pl

from volflow.config.problems import validated
from volflow.config.sources import Kind, Source
from volflow.errors import VolflowError, suggest
from volflow.ingest.rows.days import adjusted, one_per_day
from volflow.ingest.rows.kinds import guess_kind
from volflow.ingest.store.parts import ingest


def read_file(path: str | Path, kind: Kind | None = None, **hints: Any) -> pl.DataFrame:
    """Read a file or glob into a tidy frame, oldest row first.

    `kind` is daily, bars, trades, quotes, options or series, and is guessed if left out. `hints`
    are those of a source in the config. Intraday rows have a `time` in UTC: pass `timezone` if
    the file's stamps are local and carry no offset. Other rows have a `date`.
    """
    source: Source = validated(Source, {"path": str(path), **hints}, "A hint")
    if kind not in (None, *get_args(Kind)):
        raise VolflowError(f"{kind!r} is not a kind of source. {suggest(kind, get_args(Kind))}")
    kind = kind or guess_kind(source.files()[0], source)
    if problem := source.misfit(kind):
        raise VolflowError(": ".join(problem))
    with TemporaryDirectory() as folder:
        data = ingest(kind, source, None, Path(folder))
        rows, findings = data.frame(), data.findings
    if kind in ("daily", "series"):
        rows = adjusted(one_per_day(rows, source.path, findings))
    for sentence in findings.warnings:
        warnings.warn(sentence, stacklevel=2)
    return rows.sort(rows.columns[0], maintain_order=True)
