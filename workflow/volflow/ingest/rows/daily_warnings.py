"""Signs that a daily table is not what its user thinks. A warning changes no number."""

import math
from collections.abc import Iterator

import polars as pl

from volflow.config.sources import VARIANCES, Source, measure_of
from volflow.ingest.findings import listed
from volflow.ingest.rows.days import LONGEST_BREAK, consistent_range

_SPLITS = (1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)


def _typical(values: pl.Series) -> float:
    """The median size of the values that are not zero, or NaN."""
    median = values.filter(values != 0).abs().median()
    return median if isinstance(median, float) else math.nan


def first_daily_row(dates: pl.Series) -> int:
    """Where a leading run of weekly or monthly rows ends: 0 if there is none."""
    close = (dates.diff().dt.total_days().rolling_max(3) <= 5).arg_true()
    row: int = close[0] - 3 if close.len() else dates.len() - 1
    sparse = row >= 3 and (dates[row] - dates[0]).days >= 6 * row
    return row if sparse else 0


def spacing(dates: pl.Series) -> Iterator[str]:
    """Weekly or monthly rows, and holes."""
    gaps: list[int] = dates.diff().dt.total_days().to_list()[1:]
    if daily_from := first_daily_row(dates):
        problem = f"The rows from {dates[0]} to {dates[daily_from]} are weeks or months apart"
        if daily_from == len(gaps):
            yield f"{problem}, yet each counts as one day. Give `daily` a file of daily rows."
            return
        yield f"{problem}, not daily. Set `start: {dates[daily_from]}` to leave them out."
    holes = [row for row in range(daily_from, len(gaps)) if gaps[row] > LONGEST_BREAK]
    if holes:
        spans = listed(f"{dates[row]} to {dates[row + 1]}" for row in holes)
        yield (
            f"There are no rows from {spans}, so one return spans each gap. Add the missing days, "
            f"or set `start: {dates[holes[-1] + 1]}` or `end: {dates[holes[0]]}`."
        )


def units(days: pl.DataFrame, source: Source) -> Iterator[str]:
    """Returns or variances in a daily file whose size does not suit its `units`."""
    span = f"from {days['date'][0]} to {days['date'][-1]}"
    for name in days.columns:
        if name != "return" and measure_of(name) not in set(VARIANCES) - {"jump"}:
            continue
        size = _typical(days[name])
        move = size if name == "return" else math.sqrt(size)
        said = f"`{name}` {span} implies a typical daily move of {100 * move:.3g}%."
        if move > 0.12 and source.units == "decimal":
            yield f"{said} If the file is in percent, set `units: percent` on the source."
            return
        if move < 3e-4 and source.units == "percent":
            yield f"{said} If the file is not in percent, set `units: decimal` on the source."
            return
    if {"rv", "rq"} <= set(days.columns):
        ratio = _typical(days["rq"] / days["rv"] ** 2)
        if ratio < 0.1 or ratio > 100:
            yield (
                f"`rq` is typically {ratio:.2g} times `rv` squared, where about 1 to 3 is usual. "
                "It is in other units, and so is any coefficient on it."
            )


def volatility_units(values: pl.Series, key: str) -> Iterator[str]:
    """An implied volatility that is plainly in percent."""
    if (size := _typical(values)) > 3:
        yield (
            f"`iv` is typically {size:.3g}, which means {100 * size:,.0f}% a year. "
            f"If the file is in percent, set `units: percent` on `{key}`."
        )


def leaps(days: pl.DataFrame) -> Iterator[str]:
    """Moves that look like a split or a wrong price, from `close` and `previous_close`."""
    moves = (days["close"] / days["previous_close"]).log()
    usual = _typical(moves)
    # Markets do fall by a third in a day, so a 3:2 split is suspected only if it came overnight.
    overnight = (
        (days["open"] / days["previous_close"]).log() if "open" in days.columns else moves * 0
    )
    sudden = (moves.abs() > 0.55) | ((moves.abs() > 0.35) & (overnight.abs() > 0.35))
    large = (sudden & (moves.abs() > 15 * usual)).arg_true().to_list()
    undone: set[int] = set()
    for row in large[:10]:
        move, day = moves[row], days["date"][row]
        said = f"The close goes from {days['previous_close'][row]:g} to {days['close'][row]:g}"
        ratio = min(_SPLITS, key=lambda split: abs(math.log(split) - abs(move)))
        if row + 1 in large and abs(move + moves[row + 1]) < 0.2 * abs(move):
            undone.add(row + 1)
            yield f"{said} on {day} and back the next day. If that is wrong, correct the file."
        elif row not in undone and abs(math.log(ratio) - abs(move)) < 0.15 * min(abs(move), 1.5):
            name, factor = (f"{ratio:g}:1", ratio) if move < 0 else (f"1:{ratio:g}", 1 / ratio)
            yield (
                f"{said} on {day}. If that is a {name} split, set "
                f"`splits: {{{day}: {factor:.6g}}}` on the asset, or use adjusted prices."
            )
        elif row not in undone and abs(move) > 1:
            yield f"{said} on {day}. If that is a split or a change of unit, list it in `splits`."


def broken_bars(days: pl.DataFrame) -> Iterator[str]:
    if {"high", "low"} <= set(days.columns):
        dates = days.filter(~consistent_range(set(days.columns)))["date"]
        if dates.len():
            yield (
                f"The high and low do not contain the open and close on {listed(dates)}, so the "
                "range and spread estimators skip those days. If most days are listed, check "
                "the `columns` hint."
            )
