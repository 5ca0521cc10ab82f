"""Reading a file straight into a data frame, for notebooks."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar, get_args

import polars as pl
from pydantic import BaseModel, ValidationError

from volflow.config.base import KeyProblem
from volflow.config.sources import Kind, Source
from volflow.errors import VolflowError, suggest
from volflow.ingest.days import adjusted, one_per_day
from volflow.ingest.kinds import guess_kind
from volflow.ingest.parts import ingest

Settings = TypeVar("Settings", bound=BaseModel)


def read_file(path: str | Path, kind: Kind | None = None, **hints: Any) -> pl.DataFrame:
    """Read a file or glob into a tidy frame, oldest row first.

    `kind` is daily, bars, trades, quotes, options or series, and is guessed if left out. `hints`
    are those of a source in the config. Intraday rows have a `time` in UTC: pass `timezone` if
    the file's stamps are local and carry no offset. Other rows have a `date`.
    """
    source = validated(Source, {"path": str(path), **hints})
    if kind not in (None, *get_args(Kind)):
        raise VolflowError(f"{kind!r} is not a kind of source. {suggest(kind, get_args(Kind))}")
    kind = kind or guess_kind(source.files()[0], source)
    if problem := source.misfit(kind):
        raise VolflowError(": ".join(problem))
    with TemporaryDirectory() as folder:
        data = ingest(kind, source, None, Path(folder))
        rows, findings = data.scan().collect(), data.findings
    if kind in ("daily", "series"):
        rows = adjusted(one_per_day(rows, source.path, findings))
    for sentence in findings.warnings:
        warnings.warn(sentence, stacklevel=2)
    return rows.sort(rows.columns[0], maintain_order=True)


def validated(model: type[Settings], given: dict[str, Any]) -> Settings:
    """Check keyword arguments as a section of the config."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        place = (*first["loc"], *([cause.key] if isinstance(cause, KeyProblem) else []))
        raise VolflowError(f"{'.'.join(map(str, place))}: {cause or first['msg']}") from None
