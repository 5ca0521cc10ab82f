"""Score and test a study's forecasts."""

from collections import defaultdict
from itertools import product
from typing import Any

import polars as pl

from volflow import storage
from volflow.config.studies import Scoring
from volflow.errors import VolflowError
from volflow.evaluate.aligned import Aligned, Candidate, align
from volflow.evaluate.compare import compare
from volflow.evaluate.risk import risk_tables
from volflow.layout import Layout

_BY_DAY = ("scored", "risk_forecasts")  # too long for CSV


def run(
    results: Layout,
    study: str,
    assets: list[str],
    models: list[str],
    windows: list[str],
    scoring: Scoring,
    seed: int,
) -> None:
    tables: dict[str, list[pl.DataFrame]] = defaultdict(list)
    comparisons: list[dict[str, Any]] = []
    for asset, window in product(assets, windows):
        daily = storage.read_parquet(results.daily(asset))
        hours = storage.read_notes(results.daily(asset)).get("open_to_close", ())
        candidates = {model: _candidate(results, asset, model, window) for model in models}
        shared = storage.read_notes(results.forecasts(asset, models[0], window))
        labels = {key: shared[key] for key in ("in_sample", "simulated")}
        for horizon in sorted(shared["window"]["horizons"]):
            try:
                aligned = align(daily, candidates, scoring, horizon, hours)
            except VolflowError as error:
                raise VolflowError(f"studies.{study}, assets.{asset}: {error}") from None
            made = compare(aligned, scoring, seed) | {"scored": _scored(aligned)}
            made |= risk_tables(daily, candidates, scoring.risk if horizon == 1 else None, hours)
            keys = {"asset": asset, "window": window, "horizon": horizon}
            for name, table in made.items():
                tables[name].append(table.select(*_literals(keys), pl.all(), *_literals(labels)))
            facts = {
                "dropped": aligned.dropped,
                "rescaled": aligned.rescaled,
                "signed": aligned.signed,
            }
            comparisons.append(keys | labels | facts)

    about = {
        "models": models,
        "scoring": scoring.model_dump(mode="json"),
        "seed": seed,
        "comparisons": comparisons,
    }
    for name, parts in tables.items():
        if name in _BY_DAY:
            storage.write_parquet(pl.concat(parts), results.study(study, f"{name}.parquet"), about)
        else:
            storage.write_csv(pl.concat(parts), results.study(study, f"{name}.csv"))


def _candidate(results: Layout, *names: str) -> Candidate:
    notes = storage.read_notes(results.forecasts(*names))
    forecasts = storage.read_parquet(results.forecasts(*names))
    dist = notes["model"].get("dist", "normal")
    if dist != "normal":
        shapes = storage.read_parquet(results.fits(*names)).select(
            "train_start", "train_end", "^(nu|skew)$"
        )
        forecasts = forecasts.join(
            shapes, on=["train_start", "train_end"], how="left", maintain_order="left"
        )
    return Candidate(forecasts, notes["observed"], dist)


def _literals(values: dict[str, Any]) -> list[pl.Expr]:
    return [pl.lit(value).alias(name) for name, value in values.items()]


def _scored(aligned: Aligned) -> pl.DataFrame:
    """What was scored, after rescaling and on the common dates: one row per model and day."""
    days = pl.DataFrame({"date": aligned.dates, "outcome": aligned.outcome})
    empty = days.clear().with_columns(model=pl.lit(""), forecast=pl.lit(0.0))
    rows = (days.with_columns(model=pl.lit(m), forecast=f) for m, f in aligned.forecasts.items())
    return pl.concat([empty, *rows]).select("model", "date", "forecast", "outcome")
