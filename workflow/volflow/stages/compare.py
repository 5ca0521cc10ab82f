"""Score and test a study's forecasts."""

from collections import defaultdict
from itertools import product
from typing import Any

import polars as pl

from volflow import storage
from volflow.config.studies import Scoring
from volflow.errors import VolflowError
from volflow.evaluate.compare import compare
from volflow.evaluate.race import Entrant, Race, line_up
from volflow.layout import Layout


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
    races: list[dict[str, Any]] = []
    for asset, window in product(assets, windows):
        daily = storage.read_parquet(results.daily(asset))
        hours = storage.read_notes(results.daily(asset)).get("open_to_close", ())
        paths = {model: results.forecasts(asset, model, window) for model in models}
        notes = {model: storage.read_notes(path) for model, path in paths.items()}
        entrants = {
            m: Entrant(storage.read_parquet(paths[m]), notes[m]["observed"]) for m in models
        }
        shared = notes[models[0]]
        labels = {key: shared[key] for key in ("in_sample", "simulated")}
        for horizon in sorted(shared["window"]["horizons"]):
            try:
                race = line_up(daily, entrants, scoring, horizon, hours)
            except VolflowError as error:
                raise VolflowError(f"studies.{study}, assets.{asset}: {error}") from None
            keys = {"asset": asset, "window": window, "horizon": horizon}
            for name, table in (compare(race, scoring, seed) | {"scored": _scored(race)}).items():
                tables[name].append(table.select(*_literals(keys), pl.all(), *_literals(labels)))
            facts = {"dropped": race.dropped, "rescaled": race.rescaled, "signed": race.signed}
            races.append(keys | labels | facts)

    scored = pl.concat(tables.pop("scored"))
    for name, parts in tables.items():
        storage.write_csv(pl.concat(parts), results.study(study, f"{name}.csv"))
    about = {
        "models": models,
        "scoring": scoring.model_dump(mode="json"),
        "seed": seed,
        "races": races,
    }
    storage.write_parquet(scored, results.study(study, "scored.parquet"), about)


def _literals(values: dict[str, Any]) -> list[pl.Expr]:
    return [pl.lit(value).alias(name) for name, value in values.items()]


def _scored(race: Race) -> pl.DataFrame:
    """What was scored, after rescaling and on the common dates: one row per model and day."""
    days = pl.DataFrame({"date": race.dates, "outcome": race.outcome})
    empty = days.clear().with_columns(model=pl.lit(""), forecast=pl.lit(0.0))
    rows = (days.with_columns(model=pl.lit(m), forecast=f) for m, f in race.forecasts.items())
    return pl.concat([empty, *rows]).select("model", "date", "forecast", "outcome")
