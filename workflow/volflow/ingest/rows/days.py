"""The rows of a daily file or side series as one row a day, oldest first."""

import datetime as dt

import polars as pl

from volflow.config.daily import DailyRules
from volflow.config.sources import PRICES, REALISED, measure_of
from volflow.errors import VolflowError
from volflow.ingest.findings import Findings, listed

LONGEST_BREAK = 12
"""The most calendar days between rows that holidays can explain."""


def one_per_day(rows: pl.DataFrame, path: str, findings: Findings) -> pl.DataFrame:
    """Sort by date and merge equal rows. Rows of one date that disagree stop the run."""
    days = rows.unique(maintain_order=True).sort("date", maintain_order=True)
    findings.count("duplicate_row", rows.height - days.height)
    clashes = days.filter(pl.col("date").is_duplicated())["date"].unique(maintain_order=True)
    if clashes.len():
        remedy = "Remove or correct one of each pair."
        if days.height > 1.5 * days["date"].n_unique():
            remedy = (
                "If the file holds several instruments, choose one with the `filter` hint. "
                "If it is intraday, list it under bars, trades or quotes."
            )
        raise VolflowError(f"{path} has different rows for the date {listed(clashes)}. {remedy}")
    return days


def within_dates(rows: pl.DataFrame, rules: DailyRules, findings: Findings) -> pl.DataFrame:
    if rules.start:
        rows = findings.keep(rows, pl.col("date") >= rules.start, "before_start")
    if rules.end:
        rows = findings.keep(rows, pl.col("date") <= rules.end, "after_end")
    return rows


def clean_days(
    rows: pl.DataFrame, path: str, rules: DailyRules, findings: Findings
) -> pl.DataFrame:
    """Return a daily file's rows between start and end, with positive, adjusted prices."""
    kept = within_dates(rows, rules, findings)
    if kept.is_empty():
        span = f"{rows['date'].min()!s} to {rows['date'].max()!s}"
        raise VolflowError(f"{path} runs from {span}, all outside `start` and `end`. Change them.")
    days = _positive_prices(one_per_day(kept, path, findings), path, rules, findings)
    for name in days.columns:
        if measure_of(name) in REALISED and name != "jump":
            negative = days.filter(pl.col(name) < 0)["date"]
            if negative.len():
                days = days.with_columns(pl.when(pl.col(name) >= 0).then(name))
                findings.warn(
                    f"{path}: `{name}` is negative on {listed(negative)}, and is taken as missing "
                    "there. If it is the wrong column, name the right one in `columns`."
                )
    return adjusted(days)


def close_before(rows: pl.DataFrame, day: dt.date) -> float | None:
    """The last close before a day, if it is recent and positive."""
    if "close" not in rows.columns:
        return None
    recent = pl.col("date").is_between(day - dt.timedelta(days=LONGEST_BREAK), day, closed="left")
    last = adjusted(rows.filter(recent)).filter(pl.col("date") == pl.col("date").max())
    closes = last["close"].drop_nulls().unique()
    return closes[0] if closes.len() == 1 and closes[0] > 0 else None


def adjusted(days: pl.DataFrame) -> pl.DataFrame:
    """Make the adjusted close the close, and scale the open, high and low to match."""
    if "adjusted_close" not in days.columns:
        return days
    scaled = (
        # Dividing first leaves a price that equals the close equal to it.
        pl.when(pl.col("adjusted_close") == pl.col("close"))
        .then(pl.col(name))
        .otherwise(pl.col(name) / pl.col("close") * pl.col("adjusted_close"))
        .alias(name)
        for name in ("open", "high", "low")
        if name in days.columns
    )
    return days.with_columns(*scaled, close="adjusted_close").drop("adjusted_close")


def consistent_range(have: set[str]) -> pl.Expr:
    """Whether the high and the low contain the open and the close."""
    prices = [name for name in ("open", "high", "low", "close") if name in have]
    return (pl.col("high") >= pl.max_horizontal(prices)) & (
        pl.col("low") <= pl.min_horizontal(prices)
    )


def _positive_prices(
    days: pl.DataFrame, path: str, rules: DailyRules, findings: Findings
) -> pl.DataFrame:
    prices = [name for name in (*PRICES, "adjusted_close") if name in days.columns]
    if not prices:
        return days
    positive = (pl.min_horizontal(prices) > 0).fill_null(True)
    bad = days.filter(~positive)
    if bad.height and rules.nonpositive_prices == "stop":
        name = next(name for name in reversed(prices) if (bad[name].head(1) <= 0).any())
        other = ""
        if bad.height > max(10, days.height / 4) and "close" in name:
            other = " If the column holds returns, name it with `columns: {return: ...}`."
        elif "close" not in name:
            other = f" To leave the column out, set `columns: {{{name}: null}}` on the source."
        raise VolflowError(
            f"{path} has a price at or below zero on {listed(bad['date'])} ({name} is "
            f"{bad[name][0]:g}), so there is no return. To drop such rows, set "
            f"`nonpositive_prices: drop` on the asset, or avoid them with `start` or `end`.{other}"
        )
    if bad.height == days.height:
        raise VolflowError(f"{path} has no row with positive prices. Check the `columns` hint.")
    if bad.height:
        findings.warn(
            f"{path}: dropped {listed(bad['date'])} for a price at or below zero. "
            "The next return spans the gap."
        )
    return findings.keep(days, positive, "nonpositive_price")
