"""Gather each model's forecast from the last day of data."""

from itertools import product

import polars as pl

from volflow import storage
from volflow.layout import Layout


def run(results: Layout, groups: list[tuple[list[str], list[str], list[str]]]) -> None:
    runs = dict.fromkeys(names for group in groups for names in product(*group))
    storage.write_csv(pl.concat(_latest(results, *names) for names in runs), results.latest)


def _latest(results: Layout, asset: str, model: str, window: str) -> pl.DataFrame:
    """A window that ends before the data does has no such forecast, and gives no row."""
    path = results.forecasts(asset, model, window)
    notes = storage.read_notes(path)
    ahead = storage.read_parquet(path).filter(pl.col("date").is_null())
    return ahead.filter(pl.col("origin") == pl.col("origin").max()).select(
        pl.lit(asset).alias("asset"),
        pl.lit(model).alias("model"),
        pl.lit(window).alias("window"),
        pl.lit(notes["model"]["target"]).alias("target"),
        "origin",
        "horizon",
        "forecast",
        "status",
        "in_sample",
        pl.lit(notes["simulated"]).alias("simulated"),
    )
