"""Series from other files as daily columns, with no look-ahead."""

import datetime as dt

import polars as pl

from volflow.ingest.findings import Findings, listed


def align(
    dates: pl.Series, series: pl.DataFrame, name: str, stale_after_days: int, findings: Findings
) -> pl.Series:
    """Give each date the series' last value on or before it, unless that is too old."""
    joined = dates.to_frame("date").join_asof(
        series, on="date", strategy="backward", tolerance=dt.timedelta(days=stale_after_days)
    )
    first, last = series["date"][0], series["date"][-1]
    missing = joined.filter(pl.col("value").is_null())["date"]
    stale = missing.filter(missing >= first)
    if missing.len() == dates.len():
        findings.warn(
            f"The series `{name}` runs from {first} to {last} and has no value for any of the "
            "asset's days. Check its file and its `date_format`."
        )
    elif stale.len():
        findings.warn(
            f"The series `{name}` is more than {stale_after_days} days old on {listed(stale, 3)}, "
            "and is missing there. Update its file, or raise `stale_after_days` on the asset."
        )
    return joined["value"].alias(name)
