"""From a table of cells to tidy rows: our column names, real dates and numbers, decimal units."""

import datetime as dt
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from zoneinfo import available_timezones

import polars as pl

from volflow.config.sources import (
    PRICES,
    QUARTICITIES,
    VARIANCES,
    Kind,
    Source,
    measure_of,
)
from volflow.config.vendors import VENDORS, Vendor
from volflow.errors import VolflowError
from volflow.ingest.columns.names import STAMP_ROLES, TEXT_ROLES
from volflow.ingest.columns.roles import locate
from volflow.ingest.columns.stamps import StampStyle
from volflow.ingest.findings import Findings
from volflow.ingest.spelling import stamp_grammar
from volflow.ingest.spelling.numbers import is_missing, parse_numbers
from volflow.ingest.table.structure import Table

_SCALED = (*PRICES, "adjusted_close", "price", "bid", "ask", "value", "strike")
_ZONE_WORDS = {"utc": "UTC", "gmt": "UTC", "cet": "CET", "eet": "EET", "et": "America/New_York"}


@dataclass
class Reading:
    """Everything that is decided about a table before its rows are read."""

    table: Table
    kind: Kind
    source: Source
    vendor_name: str | None
    roles: dict[str, int]
    style: StampStyle = field(default_factory=StampStyle)
    expiry_style: StampStyle = field(default_factory=StampStyle)
    decimal: str = "."
    day: dt.date | None = None
    """The date from the title or the file's name, for a table that has none."""
    wide: bool = False
    """Whether the table has other instruments' columns too, so that empty cells are no rows."""
    notes: list[str] = field(default_factory=list)
    """What was assumed, for the user to check."""

    @property
    def vendor(self) -> Vendor:
        return VENDORS[self.vendor_name] if self.vendor_name else Vendor("")

    @property
    def numeric(self) -> dict[str, int]:
        return {r: at for r, at in self.roles.items() if r not in TEXT_ROLES + STAMP_ROLES}

    @property
    def price_scale(self) -> float:
        """The hint's, unless it is the factor by which the layout is known to inflate prices."""
        hinted, known = self.source.price_scale, self.vendor.price_scale
        return known if hinted is None or math.isclose(hinted * known, 1) else hinted

    def zone_label(self) -> str:
        """What follows the time in the first stamp, such as `est` or `us/eastern`."""
        first = self._stamp_cells(self.table.sample).first(ignore_nulls=True)
        found = stamp_grammar.match(str(first))
        return (found["zone"] or "").lower() if found else ""

    def named_zone(self) -> str | None:
        """The zone that the stamps or their column's name spell out, short of an offset."""
        if "date" not in self.roles:
            return None
        name = self.zone_label()
        if "/" in name:
            return next((zone for zone in available_timezones() if zone.lower() == name), None)
        header = self.table.name(self.roles["date"]).lower()
        words = [name] if name else re.findall(r"[a-z]+(?![-+a-z\d])", header)
        return next((_ZONE_WORDS[word] for word in words if word in _ZONE_WORDS), None)

    def sample_stamps(self) -> pl.Series:
        return self._sampled["local"]

    @cached_property
    def _sampled(self) -> pl.DataFrame:
        return self.style.parse(self._stamp_cells(self.table.sample))

    def has_offsets(self) -> bool:
        return bool(self._sampled["offset"].count())

    @cached_property
    def newest_first(self) -> bool:
        steps = self.sample_stamps().drop_nulls().cast(pl.Int64).diff()
        return bool((steps < 0).sum() > (steps > 0).sum())

    def rows(self, findings: Findings) -> Iterator[pl.DataFrame]:
        """Yield `local`, `offset` and a column for each role, in the file's order."""
        filters = {
            self.roles[name] if name in self.roles else locate(self.table, name, "filter"): values
            for name, values in self.source.filter.items()
        }
        columns = sorted({*self.roles.values(), *filters})
        plain = set(self.numeric.values()) if self.decimal == "." else set()
        plain -= {at for role, at in self.roles.items() if role not in self.numeric}
        if self.source.units == "percent":  # a cell's own % sign must stay in sight
            plain.clear()
        for chunk in self.table.chunks(columns, plain - filters.keys()):
            if "symbol" in self.roles:
                chunk = chunk.hstack([_labels(chunk[str(self.roles["symbol"])], "symbol")])
            if self.wide:
                cells = (
                    ~is_missing(pl.col(str(at)).cast(pl.String)) for at in self.numeric.values()
                )
                chunk = chunk.filter(pl.any_horizontal(cells))
            for column, values in filters.items():
                chunk = findings.keep(chunk, _is_one_of(pl.col(str(column)), values), "filter")
            chunk = self._dated(chunk, findings)
            yield pl.DataFrame(
                [
                    chunk["local"],
                    chunk["offset"],
                    *(self._numbers(chunk, role, findings) for role in self.numeric),
                    *(_labels(chunk[str(self.roles[r])], r) for r in TEXT_ROLES if r in self.roles),
                    *([self._expiries(chunk)] if "expiry" in self.roles else []),
                ]
            )

    def _stamp_cells(self, chunk: pl.DataFrame) -> pl.Series:
        def text(role: str) -> pl.Expr:
            return pl.col(str(self.roles[role])).cast(pl.String).str.strip_chars()

        if "year" in self.roles:
            date = pl.concat_str(map(text, ("year", "month", "day")), separator="-")
        elif "date" not in self.roles:
            date = pl.repeat(str(self.day), pl.len())
        elif "time" in self.roles:
            date = text("date").str.replace(r"[ T]00:00:00(\.0+)?$", "")
        else:
            date = pl.col(str(self.roles["date"]))
        if "time" in self.roles:
            time = text("time").str.strip_prefix("1899-12-31 ")
            if self.table.structure.shape[self.roles["time"]] == "N":  # 93000 for 09:30:00
                longest = time.str.len_bytes().max()
                time = time.str.zfill(
                    pl.when(longest > 6).then(9).when(longest > 4).then(6).otherwise(4)
                )
            date = pl.concat_str(
                date, time, separator=" ", ignore_nulls=self.kind in ("daily", "series")
            )
        return chunk.select(date).to_series()

    def _dated(self, chunk: pl.DataFrame, findings: Findings) -> pl.DataFrame:
        """Add `local` and `offset`. Skip empty rows, notes and repeated headers."""
        cells = self._stamp_cells(chunk)
        chunk = chunk.hstack(self.style.parse(cells))
        if "date" not in self.roles and "time" not in self.roles and "year" not in self.roles:
            first = next(iter(self.numeric.values()))
            return chunk.filter(pl.col(str(first)).cast(pl.String).str.contains(r"\d"))
        if not chunk["local"].has_nulls():
            return chunk
        undated = chunk.with_columns(cell=cells.cast(pl.String)).filter(pl.col("local").is_null())
        valued = pl.any_horizontal(
            pl.lit(parse_numbers(undated[str(at)], self.decimal)[0].is_not_null())
            for at in self.numeric.values()
        )
        cell = pl.col("cell")
        note = cell.str.contains(r"^\s*#|^\D*$").fill_null(True)
        undated = undated.with_columns(valued=valued)
        dated = cell.str.contains(r"^\W*\d+[-/.]\d+[-/.]\d+\W*$")
        for own, bad in findings.shares(undated.filter((pl.col("valued") | dated) & ~note)):
            own.refuse(
                f"{self.table.label}, line {bad['line'][0]}: {bad['cell'][0][:60]!r} is not a date "
                f"like the others ({self.style.describe()}). Correct it, or give the pattern "
                "with the `date_format` hint."
            )
        for own, lost in findings.shares(undated.filter("valued")):
            own.count("no_date", lost.height)
            own.warn(
                f"{self.table.label}: skipped rows that have numbers but no date, from line "
                f"{lost['line'][0]}. If they are data, give them their dates."
            )
        if notes := undated.filter(~pl.col("valued") & ~is_missing(cell)).height:
            findings.count("not_data", notes)
        return chunk.filter(pl.col("local").is_not_null())

    def _numbers(self, chunk: pl.DataFrame, role: str, findings: Findings) -> pl.Series:
        cells = chunk[str(self.roles[role])]
        values, bad = parse_numbers(cells, self.decimal)
        for own, rows in findings.shares(chunk[bad]) if bad.len() else ():
            own.refuse(
                f"{self.table.label}, line {rows['line'][0]}: {rows[cells.name][0][:60]!r} in "
                f"{self.table.name(self.roles[role])!r} is not a number with {self.decimal!r} as "
                "its decimal mark. Correct the cell, or set the `decimal` or `columns` hint."
            )
        if self.price_scale != 1 and role.removeprefix("call_").removeprefix("put_") in _SCALED:
            values = _divided(values, 1 / self.price_scale)
        if self.source.units == "percent" and (power := _power_of_percent(role)):
            scaled = _divided(values, 100.0**power)
            signed = cells.cast(pl.String).str.contains("%", literal=True).fill_null(False)
            values = values.zip_with(signed, scaled)
        return values.alias(role)

    def _expiries(self, chunk: pl.DataFrame) -> pl.Series:
        cells = chunk[str(self.roles["expiry"])]
        days = self.expiry_style.parse(cells)["local"].dt.date()
        if (bad := days.is_null().arg_true()).len():
            raise VolflowError(
                f"{self.table.label}, line {chunk['line'][bad[0]]}: the expiry {cells[bad[0]]!r} "
                "is not a date. Correct it, or set the `date_format` or `columns` hint."
            )
        return days.alias("expiry")


def _divided(values: pl.Series, by: float) -> pl.Series:
    """Divide each value. Polars would multiply by 1/by, turning 1815200 into 181.52000000000001."""
    return values / pl.repeat(float(f"{by:.15g}"), values.len(), eager=True).rechunk()


def _power_of_percent(role: str) -> int:
    if role in ("return", "value", "iv"):
        return 1
    return 2 if measure_of(role) in VARIANCES else 4 if measure_of(role) in QUARTICITIES else 0


def _is_one_of(column: pl.Expr, values: tuple[str, ...]) -> pl.Expr:
    text = column.cast(pl.String).str.strip_chars().fill_null("")
    numbers = pl.Series(values, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    same = text.is_in(list(values))
    return (
        same | text.cast(pl.Float64, strict=False).is_in(numbers.to_list())
        if numbers.len()
        else same
    )


def _labels(cells: pl.Series, role: str) -> pl.Series:
    text = cells.cast(pl.String).str.strip_chars().alias(role)
    if role == "suspicious":
        return text.str.to_lowercase().is_in(["1", "true", "t", "yes"]).fill_null(False)
    if cells.dtype.is_float():  # Stata and SAS keep a code such as 14593 as a float
        text = text.str.strip_suffix(".0")
    return text.replace("", None)
