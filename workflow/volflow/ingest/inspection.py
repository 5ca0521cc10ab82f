"""What `volflow inspect` prints: how a file is understood, and the config lines for it."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from volflow.config.daily import DailyRules
from volflow.config.sources import INTRADAY_KINDS, PRICES, Kind, Source
from volflow.errors import VolflowError
from volflow.ingest.ambiguity import NeedsHint, as_yaml
from volflow.ingest.findings import Findings, listed
from volflow.ingest.rows import daily_warnings
from volflow.ingest.rows.days import clean_days, one_per_day
from volflow.ingest.rows.kinds import guess_kind
from volflow.ingest.rows.reader import understand
from volflow.ingest.rows.reading import Reading
from volflow.ingest.rows.tidy import stamp_zone
from volflow.ingest.store.manifest import Ingested
from volflow.ingest.store.parts import ingest
from volflow.ingest.table.formats import open_tables


@dataclass
class _Advice:
    """The config that is being put together, and the reasons for it."""

    hints: dict[str, Any]
    asset: dict[str, Any] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def source(self) -> Source:
        return Source.model_validate(self.hints)


def describe_file(path: Path, kind: Kind | None = None, sheet: str | None = None) -> str:
    """Describe a file or glob. Where it is ambiguous, show one reading and mark it as a guess."""
    advice = _Advice({"path": str(path)} | ({} if sheet is None else {"sheet": sheet}))
    if sheet is not None and sheet.isdigit() and len(sheet) < 3:
        advice.hints["sheet"] = int(sheet)
    first = advice.source.files()[0]
    kind = kind or guess_kind(first, advice.source)
    with TemporaryDirectory() as folder:
        data = _ingest_guessing(kind, advice, Path(folder))
        table = next(open_tables(first, advice.source))
        day_first = next((f.day_first for f in data.files if f.day_first is not None), None)
        reading = understand(table, kind, advice.source, day_first)
        facts = _layout(reading, len(data.files))
        if kind in INTRADAY_KINDS:
            facts += _intraday(data, reading, advice)
        else:
            facts += _by_day(data, kind, advice)
    dropped = [f"{rows:,} {rule}" for rule, rows in data.findings.dropped.items() if rows]
    facts += [("Skipped", ", ".join(dropped))] if dropped else []
    facts += [("Note", note) for note in (*data.findings.warnings, *advice.notes)]
    lines = [f"{label + ':' if label else '':<10}{_printable(text)}" for label, text in facts]
    return "\n".join([*lines, "", *_config(path, kind, advice)])


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _ingest_guessing(kind: Kind, advice: _Advice, folder: Path) -> Ingested:
    while True:
        try:
            return ingest(kind, advice.source, None, folder)
        except NeedsHint as problem:
            if not problem.example or advice.guessed & problem.example.keys():
                raise
            advice.hints |= problem.example
            advice.guessed |= problem.example.keys()
            advice.notes.append(f"{problem} What is shown here rests on a guess.")


def _layout(reading: Reading, files: int) -> list[tuple[str, str]]:
    table, structure = reading.table, reading.table.structure
    form = [table.storage, "with a header" if structure.names else "with no header"]
    form += [f"data from row {structure.start + 1}"] if structure.start > 1 else []
    form += ["decimal comma"] if reading.decimal == "," else []
    form += ["newest row first"] if reading.newest_first else []
    facts = [
        ("File", table.label + (f" and {files - 1:,} more" if files > 1 else "")),
        ("Kind", reading.kind),
        ("Format", ", ".join(form)),
    ]
    if reading.vendor_name:
        facts.append(("Layout", reading.describe_layout()))
    for row, (role, column) in enumerate(sorted(reading.roles.items(), key=lambda item: item[1])):
        facts.append(("" if row else "Columns", f"{role:<15}<- {table.name(column)}"))
    unused = [
        table.name(column)
        for column, kind in enumerate(structure.shape)
        if column not in reading.roles.values() and kind != "E"
    ]
    facts += [("Unused", listed(unused, 20))] if unused else []
    outside = reading.day and "date" not in reading.roles
    style = f"{reading.day}, from the title or name" if outside else reading.style.describe()
    return [*facts, ("Dates", style)]


def _intraday(data: Ingested, reading: Reading, advice: _Advice) -> list[tuple[str, str]]:
    zone = stamp_zone(reading, None)
    if reading.has_offsets():
        clock = "the stamps say how they relate to UTC"
    else:
        clock = zone or "not stated, so taken as the asset's, or the source's `timezone` if given"
    known = bool(zone) or reading.has_offsets()
    advice.asset["timezone"] = zone or "UTC"
    advice.guessed.add("timezone")
    advice.notes.append(
        "Set the asset's `timezone` and `session`, or its `calendar`, to those of the market. "
        "They decide which day each row belongs to."
    )
    minutes = (part.read()["time"].dt.truncate("1m").unique() for part in data.parts)
    times = pl.concat(minutes).unique().sort()
    span = f"{data.first:%Y-%m-%d %H:%M:%S} to {data.last:%Y-%m-%d %H:%M:%S}{' UTC' * known}"
    facts = [
        ("Clock", clock),
        ("Rows", f"{data.rows:,} on {times.dt.date().n_unique():,} date(s), {span}"),
    ]
    if seconds := data.bar_seconds:
        whole = [each for each in (("h", 3600), ("min", 60)) if seconds % each[1] == 0]
        unit, size = whole[0] if whole else ("s", 1)
        length = f"{seconds / size:g}{unit}"
        facts.append(("Bars", f"{length} apart, each taken as stamped at its open (see `stamp`)"))
        if 300 % seconds:
            advice.asset["sampling"] = [length]
    return facts + _longest_gap(times)


def _by_day(data: Ingested, kind: Kind, advice: _Advice) -> list[tuple[str, str]]:
    rows, path, findings = data.scan().collect(), data.source.path, Findings()
    dates = rows["date"].unique().sort()
    facts = [("Rows", f"{rows.height:,} on {dates.len():,} date(s), {dates[0]} to {dates[-1]}")]
    if kind == "options":
        expiries = rows["expiry"].drop_nulls().unique().sort()
        return [*facts, ("Expiries", listed(expiries) or "none: set the `expiry` hint")]
    if kind == "series":
        one_per_day(rows, path, findings)
        return facts + _longest_gap(dates)
    if "adjusted_close" in rows.columns:
        advice.notes.append(
            "Returns come from the adjusted close, with the open, high and low scaled to match. "
            "To use the plain close, name it in `columns`."
        )
    try:
        days = clean_days(rows, path, DailyRules(), Findings())
    except VolflowError as error:
        days = clean_days(rows, path, DailyRules(nonpositive_prices="drop"), Findings())
        advice.asset["nonpositive_prices"] = "drop"
        advice.notes.append(str(error))
    if mismatch := list(daily_warnings.units(days, data.source)):
        advice.notes += mismatch
        if "units: percent" in mismatch[0]:
            advice.hints["units"] = "percent"
    advice.notes += daily_warnings.spacing(days["date"])
    if (first := daily_warnings.first_daily_row(days["date"])) < days.height - 1 and first:
        advice.asset["start"] = days["date"][first]
    if set(PRICES) & set(days.columns):
        days = days.with_columns(previous_close=pl.col("close").forward_fill().shift())
        advice.notes += [*daily_warnings.leaps(days), *daily_warnings.broken_bars(days)]
    return facts + _longest_gap(dates)


def _longest_gap(stamps: pl.Series) -> list[tuple[str, str]]:
    row = stamps.diff().arg_max()
    if not row:
        return []
    start, end = (str(stamps[each])[:16] for each in (row - 1, row))
    return [("Gaps", f"the longest is from {start} to {end}")]


def _config(path: Path, kind: Kind, advice: _Advice) -> list[str]:
    stem = path.parent.name if glob.has_magic(path.name) and not path.exists() else path.name
    words = re.findall(r"[a-z0-9]+", re.sub(r"(\.[a-z][a-z0-9]{1,6}){1,2}$", "", stem.lower()))
    name = as_yaml("_".join(words)[:32].strip("_") or "asset")

    def entries(settings: dict[str, Any], depth: int) -> list[str]:
        return [
            f"{'  ' * depth}{key}: {as_yaml(value)}"
            + ("  # a guess: check it" if key in advice.guessed else "")
            for key, value in settings.items()
        ]

    if kind == "series":
        head, depth = ["# Add to an asset:", "series:", f"  {name}:"], 2
    else:
        head, depth = ["assets:", f"  {name}:", f"    {kind}:"], 3
    if len(advice.hints) == 1:
        head[-1] += f" {as_yaml(str(path))}"
    else:
        head += entries(advice.hints, depth)
    return head + entries(advice.asset, 2)
