"""How one column spells its dates, and parsing it that way."""

import datetime as dt
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from volflow.errors import VolflowError
from volflow.ingest.ambiguity import AmbiguousDates, NeedsHint
from volflow.ingest.spelling import stamp_grammar as grammar
from volflow.ingest.spelling.stamp_grammar import Order

_LOCAL = pl.Datetime("us")
OF_DAY = {"ms_of_day": 1e3, "s_of_day": 1e6}
"""The forms that count from midnight, each with its unit in microseconds."""
_COUNTS = ("epoch", "excel", *OF_DAY)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EARLIEST, _LATEST = dt.datetime(1700, 1, 1), dt.datetime(2200, 1, 1)


@dataclass(frozen=True)
class StampStyle:
    form: str = "text"
    """`text` for the grammar, `epoch`, `excel`, one of `OF_DAY`, or a strftime pattern."""
    order: Order | None = None
    """None if no date in the sample depends on it."""
    day: dt.date | None = None
    """The day whose midnight the stamps count from."""
    unit: float | None = None
    """The microseconds in a unit of `epoch`, where its counts are too near 1970 to show it."""

    def describe(self) -> str:
        if self.form == "text":
            return _WORDS[self.order] if self.order else "unambiguous as written"
        return {
            "epoch": "time since 1970, UTC",
            "excel": "spreadsheet day numbers",
            "ms_of_day": f"milliseconds since midnight on {self.day}",
            "s_of_day": f"seconds since midnight on {self.day}",
        }.get(self.form, self.form)

    def parse(self, cells: pl.Series) -> pl.DataFrame:
        """Return `local`, null where a cell is no stamp, and `offset`, null where it has none."""
        column = pl.col("cell")
        offset: int | None = None
        if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone:
            ahead = column.dt.base_utc_offset() + column.dt.dst_offset()
            return cells.to_frame("cell").select(
                local=column.dt.replace_time_zone(None).cast(_LOCAL),
                offset=ahead.dt.total_seconds().cast(pl.Int32),
            )
        if cells.dtype.is_temporal():
            local = column.cast(_LOCAL)
        elif self.form == "text":
            if (days := _iso_days(cells)) is not None:
                return days
            return _parse_text(cells.cast(pl.String), self.order)
        elif self.form in _COUNTS:
            text = cells.dtype == pl.String
            local = self._counted(column.str.strip_chars() if text else column)
            offset = 0 if self.form == "epoch" else None
        else:
            zoned = bool(re.search(r"%[:#]*z", self.form))
            pattern = self.form.replace(".%f", "%.f")
            text_of = column.cast(pl.String).str.strip_chars()
            local = text_of.str.to_datetime(pattern, strict=False, time_unit="us")
            local, offset = (local.dt.replace_time_zone(None), 0) if zoned else (local, None)
        try:
            parsed = cells.to_frame("cell").select(local=_plausible(local))
        except pl.exceptions.PolarsError:  # polars refuses a pattern that is not a whole date
            parsed = pl.select(local=pl.repeat(None, cells.len(), dtype=_LOCAL))
        return parsed.with_columns(offset=pl.lit(offset, pl.Int32))

    def _counted(self, cell: pl.Expr) -> pl.Expr:
        count = cell.cast(pl.Float64, strict=False)
        if self.form == "excel":
            micros = ((count - 25_569) * 86_400_000).round() * 1000
        elif self.form in OF_DAY:
            midnight = ((self.day or dt.date.min) - dt.date(1970, 1, 1)).days * 86_400e6
            since = count * OF_DAY[self.form]
            micros = pl.when(since.is_between(0, 2 * 86_400e6)).then(midnight + since)
        elif self.unit:
            micros = count * self.unit
        else:  # the size tells seconds, milliseconds, microseconds and nanoseconds apart
            size = count.abs()
            micros = pl.when(size < 1e10).then(count * 1e6).when(size < 1e13).then(count * 1e3)
            nanos = (cell.cast(pl.Int64, strict=False) // 1000).fill_null(count / 1e3)
            micros = micros.when(size < 1e16).then(count).otherwise(nanos)
        return micros.round().cast(pl.Int64, strict=False).cast(_LOCAL)


def _iso_days(cells: pl.Series) -> pl.DataFrame | None:
    """The commonest case in the fewest steps: nothing but sound dates such as 2024-01-15."""
    first = cells.first()
    if not isinstance(first, str) or not _ISO.fullmatch(first):
        return None
    local = cells.str.to_date("%Y-%m-%d", strict=False, cache=False).cast(_LOCAL)
    if local.has_nulls() or not _EARLIEST <= local.min() <= local.max() <= _LATEST:  # type: ignore[operator]
        return None
    offset = pl.Series("offset", dtype=pl.Int32).clear(local.len())
    return pl.DataFrame([local.alias("local"), offset])


def _plausible(local: pl.Expr) -> pl.Expr:
    return pl.when(local.is_between(_EARLIEST, _LATEST)).then(local)


def _parse_text(cells: pl.Series, order: Order | None) -> pl.DataFrame:
    """Parse by the pattern of the first unparsed cell, a few times over, then by the grammar."""
    local = pl.repeat(None, cells.len(), dtype=_LOCAL, eager=True)
    offset = pl.repeat(None, cells.len(), dtype=pl.Int32, eager=True)
    left, places = cells, pl.int_range(cells.len(), dtype=pl.UInt32, eager=True)
    for attempt in range(4):
        first = left.first(ignore_nulls=True)
        if not isinstance(first, str):
            break
        pattern = grammar.strftime_of(first, order or "dmy") if attempt < 3 else None
        if pattern:
            stamps = pl.col("cell").str.to_datetime(
                pattern, strict=False, time_unit="us", cache=False
            )
            found = (
                left.to_frame("cell")
                .lazy()
                .select(local=stamps, offset=pl.lit(_offset_of(first), pl.Int32))
                .with_columns(local=_plausible(pl.col("local")))
                .collect(engine="streaming")
            )
        else:
            found = grammar.fields(left).lazy().select(**grammar.meaning(order or "dmy")).collect()
            found = found.with_columns(local=_plausible(pl.col("local")))
        failed = found["local"].is_null()
        if attempt == 0 and not (pattern and failed.any()):
            return found
        local, offset = (
            local.scatter(places, found["local"]),
            offset.scatter(places, found["offset"]),
        )
        if not pattern:
            break
        left, places = left.filter(failed), places.filter(failed)
    return pl.DataFrame({"local": local, "offset": offset})


def _offset_of(cell: str) -> int | None:
    found = grammar.match(cell)
    if found and found["sign"]:
        return int(f"{found['sign']}1") * (int(found["zh"]) * 3600 + int(found["zm"] or 0) * 60)
    hours = grammar.ZONE_HOURS.get((found["zone"] or "").lower()) if found else None
    return None if hours is None else hours * 3600


def count_form(cell: str, *, named: bool) -> str | None:
    """How a plain number could be a stamp. Small ones count only in a column `named` as dates."""
    whole = cell.strip().partition(".")[0]
    if not whole.isdigit():
        return None
    if len(whole) in (8, 12, 14, 17) and grammar.match(whole[:8]) and int(whole[4:6]) <= 12:
        return "text"
    if len(whole) in (10, 13, 16, 19) or (named and len(whole) in (9, 12, 15, 18)):
        return "epoch"
    return "excel" if named and len(whole) == 5 else None


def detect_style(
    sample: pl.Series,
    whole_column: Callable[[], Iterable[pl.Series]],
    label: str,
    hint: str | None,
    day_first: bool | None,
) -> StampStyle:
    """Find the style from the sample, reading the whole column only if that leaves it open."""
    if sample.dtype.is_temporal():
        return StampStyle()
    if hint in _COUNTS[1:]:
        return StampStyle(hint)
    cells = [
        cell for cell in sample.cast(pl.String).drop_nulls().head(200).to_list() if cell.strip()
    ]
    if hint in ("epoch", "%s"):
        return StampStyle("epoch", unit=_small_unit(cells))
    if hint is None and cells and all(map(_ISO.match, cells)):
        return StampStyle()
    if hint == "six_digits":
        if cells and re.fullmatch(r"\d{5,6}", cells[0]):
            return StampStyle(_six_digits(pl.concat(whole_column()), label))
        hint = None
    matches = [found for cell in cells if (found := grammar.match(cell))]
    if hint:
        letters = re.findall(r"%-?([dembByY])", hint.replace("%F", "%Y%m%d"))
        spelled = "".join(letters).lower().replace("e", "d").replace("b", "m")
        for order in ("dmy", "mdy", "ymd"):
            if order == spelled and matches and (matches[0]["a"] or order == "ymd"):
                return StampStyle(order=order)
        return StampStyle(hint)
    if cells and not matches:
        if unit := _small_unit(cells):
            return StampStyle("epoch", unit=unit)
        return StampStyle(count_form(cells[0], named=True) or "text")
    if not any(
        m["a"] and m["b"].isdigit() and m["a"].isdigit() and len(m["a"]) < 3 for m in matches
    ):
        return StampStyle()
    texts = sample.unique()
    orders = _possible_orders(texts)
    if len(orders) > 1:
        for chunk in whole_column():
            dates = chunk.str.replace(r"[ T]+\d{1,2}:\d\d.*", "").unique()
            texts = pl.concat([texts, dates]).unique()
        orders = _possible_orders(texts)
    if len(orders) == 1:
        return StampStyle(order=orders[0])
    if day_first is not None and (preferred := "dmy" if day_first else "mdy") in orders:
        return StampStyle(order="dmy" if preferred == "dmy" else "mdy")
    raise _ambiguous(matches[0], orders, label)


def _small_unit(cells: list[str]) -> float | None:
    """The unit of counts that start before or soon after 1970, told from their steps."""
    counts = pl.Series(cells, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    least, step = counts.min(), counts.unique().sort().diff().median()
    if not isinstance(least, float) or not isinstance(step, float) or least >= 1e11:
        return None
    if least >= 0 and (step % 3600 or least >= 1e9 > step * 100):
        return None
    return next((unit for unit in (1e6, 1e3, 1.0) if step * unit <= 40 * 86_400e6), 1e-3)


def _six_digits(cells: pl.Series, label: str) -> str:
    """Of YYMMDD and DDMMYY, the one that reads every date and packs them more closely."""
    texts = cells.cast(pl.String).drop_nulls().unique().str.zfill(6)
    fits = {}
    for pattern in ("%y%m%d", "%d%m%y"):
        days = texts.str.to_date(pattern, strict=False).cast(pl.Int32)
        fits[pattern] = (days.null_count(), days.sort().diff().sum())
    if len(set(fits.values())) == 1:
        raise NeedsHint(
            f"{label}: dates such as {texts[0]!r} read in more than one way. Set "
            '`date_format: "%y%m%d"` or `date_format: "%d%m%y"` on the source.',
            date_format="%y%m%d",
        )
    return min(fits, key=lambda pattern: fits[pattern])


def _possible_orders(texts: pl.Series) -> list[Order]:
    """The orders that read most dates, leaving out any that gives the same dates as another.

    The one that packs the dates most closely comes first.
    """
    parts = grammar.fields(texts).filter(grammar.needs_order())
    orders: list[Order] = ["dmy", "mdy", "ymd"]
    dates = parts.select(grammar.date_of(order).cast(pl.Int32).alias(order) for order in orders)
    fewest = min(dates.null_count().row(0))
    spans = dates.select((pl.all().max() - pl.all().min()).fill_null(0)).row(0, named=True)
    orders = [order for order in orders if dates[order].null_count() == fewest]
    if len(orders) > 1 and "ymd" in orders and spans["ymd"] >= min(spans[o] for o in orders[:-1]):
        orders.remove("ymd")
    if orders[:2] == ["dmy", "mdy"] and dates["dmy"].equals(dates["mdy"]):
        orders.remove("mdy")
    return sorted(orders, key=lambda order: spans[order])


def _ambiguous(found: re.Match[str], orders: list[Order], label: str) -> VolflowError:
    gap = found.string[found.end("a") : found.start("b")]
    year = "%Y" if len(found["c"]) == 4 else "%y"
    patterns = [gap.join(year if letter == "y" else f"%{letter}" for letter in o) for o in orders]
    choices = " or ".join(
        f'`date_format: "{pattern}"` ({_WORDS[order]})'
        for pattern, order in zip(patterns, orders, strict=True)
    )
    return AmbiguousDates(
        f"{label}: dates such as {found.string!r} read in more than one way throughout the file. "
        f"Set {choices} on the source.",
        date_format=patterns[0],
    )


def date_in(text: str) -> dt.date | None:
    """The first unambiguous date within a file name or a title."""
    for found in re.finditer(rf"(?i)(?<![0-9])(?={grammar.DATE}(?![0-9]))", text.replace("_", "-")):
        ends = (found.end(group) for group in ("c", "sy", "cd"))
        parts = grammar.fields(pl.Series([found.string[found.start() : max(ends)]]))
        days = set(parts.select(dmy=grammar.date_of("dmy"), mdy=grammar.date_of("mdy")).row(0))
        if len(days - {None}) == 1 and 4 in (len(found[g] or "") for g in ("a", "c", "sy", "cy")):
            day: dt.date = (days - {None}).pop()
            if _EARLIEST.year < day.year < _LATEST.year:
                return day
    return None
