"""A source's files as tidy Parquet parts, cached so that each file is parsed once."""

import hashlib
import io
import json
import logging
import re
import shutil
import zlib
from collections import Counter
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import polars as pl
from pydantic import ValidationError

from volflow.config.sources import INTRADAY_KINDS, Kind, Source
from volflow.errors import VolflowError
from volflow.ingest.ambiguity import AmbiguousDates, NeedsHint
from volflow.ingest.findings import listed
from volflow.ingest.rows.reader import understand
from volflow.ingest.rows.tidy import tidy_rows
from volflow.ingest.spelling.vocabulary import plain
from volflow.ingest.store.manifest import Ingested as Ingested
from volflow.ingest.store.manifest import ParsedFile, Part
from volflow.ingest.table.formats import open_tables
from volflow.storage import parquet_metadata, write_text

log = logging.getLogger("volflow")


def ingest(kind: Kind, source: Source, zone: str | None, folder: Path, code: str = "") -> Ingested:
    """Parse the files that `folder` does not hold yet, and clear it of those no longer wanted.

    `zone` is the asset's, and `code` identifies the version of the reader.
    """
    parsed: dict[Path, ParsedFile] = {}
    entries: set[Path] = set()

    def fetch(path: Path, day_first: bool | None) -> None:
        status = path.stat()
        identity = (str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        hints = source.model_dump_json(exclude={"path", "stamp", "open_to_close"})
        key = json.dumps([identity, kind, hints, zone, day_first, code])
        entry = folder / hashlib.sha256(key.encode()).hexdigest()[:24]
        parsed[path] = _cached(entry) or _parse(path, kind, source, zone, day_first, entry)
        entries.add(entry)

    undecided: dict[Path, AmbiguousDates] = {}
    for path in source.files():
        try:
            fetch(path, None)
        except AmbiguousDates as error:
            undecided[path] = error
    shown = {file.day_first for file in parsed.values()} - {None}
    for path, problem in undecided.items():
        if len(shown) != 1:
            raise problem
        fetch(path, next(iter(shown)))
    for stale in set(folder.iterdir()) - entries:
        if re.fullmatch(r"[0-9a-f]{24}", stale.name):
            shutil.rmtree(stale, ignore_errors=True)
    files = sorted(parsed.values(), key=lambda file: [part.first for part in file.parts[:1]])
    data = Ingested(source=source, files=files)
    _check(data, kind)
    return data


def _checksum(path: Path) -> int:
    return zlib.crc32(path.read_bytes())


def _cached(entry: Path) -> ParsedFile | None:
    try:
        file = ParsedFile.model_validate_json((entry / "entry.json").read_bytes())
        return file if all(_checksum(part.path) == part.checksum for part in file.parts) else None
    except (OSError, ValidationError):
        return None


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parse(
    path: Path, kind: Kind, source: Source, zone: str | None, day_first: bool | None, entry: Path
) -> ParsedFile:
    log.info("Parsing %s", path)
    shutil.rmtree(entry, ignore_errors=True)
    file = ParsedFile(path=str(path))
    gaps: Counter[float] = Counter()
    symbols: set[str] = set()
    # Hashing the file and writing one part both overlap with parsing the next.
    with ThreadPoolExecutor(2) as pool:
        digest = pool.submit(_sha256, path)
        for table in open_tables(path, source):
            reading = understand(table, kind, source, day_first)
            if reading.style.order in ("dmy", "mdy"):
                file.day_first = reading.style.order == "dmy"
            backwards = reading.newest_first()
            writes: list[Future[Part]] = []
            for rows in tidy_rows(reading, zone, file.findings):
                if rows.is_empty():
                    continue
                if "symbol" in rows.columns:
                    symbols.update(rows.drop_in_place("symbol").unique().drop_nulls().head(20))
                rows = rows.reverse() if backwards else rows
                if kind == "bars":
                    gaps.update(_gaps(rows["time"]))
                file.columns += [name for name in rows.columns if name not in file.columns]
                if writes:
                    writes[-1].result()
                name = f"{len(file.parts) + len(writes):06}.parquet"
                writes.append(pool.submit(_write, rows, entry / name))
            file.parts += [write.result() for write in (writes[::-1] if backwards else writes)]
        file.sha256 = digest.result()
    file.gaps, file.symbols = gaps.most_common(20), sorted(symbols)
    write_text(file.model_dump_json(), entry / "entry.json")
    return file


def _gaps(times: pl.Series) -> dict[float, int]:
    seconds = times.cast(pl.Int64).diff().rename("gap")
    counts = (
        seconds.filter(seconds > 0).value_counts().sort("count", "gap", descending=[True, False])
    )
    return {gap / 1e6: count for gap, count in counts.head(20).iter_rows()}


def _write(rows: pl.DataFrame, path: Path) -> Part:
    """A part needs no atomic write: it counts only once its entry, written last, lists it."""
    buffer = io.BytesIO()
    rows.write_parquet(buffer, compression="lz4", metadata=parquet_metadata())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(buffer.getbuffer())
    stamps = rows.to_series(0).cast(pl.Datetime("us", "UTC"))
    return Part(
        path=path,
        rows=rows.height,
        first=stamps.min(),
        last=stamps.max(),
        checksum=zlib.crc32(buffer.getbuffer()),
        columns=rows.columns,
    )


def _check(data: Ingested, kind: Kind) -> None:
    """Refuse what only shows once all the files are read."""
    path = data.source.path
    if not data.rows:
        if data.findings.dropped.get("filter"):
            wanted = {name: list(values) for name, values in data.source.filter.items()}
            raise VolflowError(f"No row of {path} passes `filter: {wanted}`. Correct the filter.")
        raise VolflowError(f"{path} has no row with a date and a value. Check the `columns` hint.")
    spelled = {symbol for file in data.files for symbol in file.symbols}
    symbols = sorted({plain(symbol): symbol for symbol in sorted(spelled)}.values())
    if len(symbols) > 1 and "contract" not in data.columns:
        futures = (
            " If they are contracts of one future, name their column as `contract` in `columns`."
        )
        raise NeedsHint(
            f"{path} holds several instruments: {listed(symbols)}. Choose one, as in "
            f"`filter: {{symbol: {symbols[0]}}}`, or list all its names if it was renamed."
            + (futures if kind in INTRADAY_KINDS else ""),
            filter={"symbol": symbols[0]},
        )
    if kind == "bars" and (data.bar_seconds or 0) >= 82_800:
        raise VolflowError(f"{path} has at most one row a day. List it under `daily`, not `bars`.")
    if kind == "daily":
        priced = {"close" in file.columns for file in data.files if file.parts}
        adjusted = {"adjusted_close" in file.columns for file in data.files if file.parts}
        if len(priced) > 1 or len(adjusted) > 1:
            raise VolflowError(
                f"Some files of {path} have a close or an adjusted close and others do not. Narrow "
                "the glob, or name a column that all have with `columns: {close: ...}`."
            )
