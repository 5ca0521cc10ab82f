"""One asset's part of a study's tables: the same for a lone asset and a universe's member."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import polars as pl

from volflow.config.studies import Scoring
from volflow.evaluate.aligned import Aligned, Candidate, align
from volflow.evaluate.compare import compare
from volflow.evaluate.risk import risk_tables


class Run(NamedTuple):
    """One model on one asset in one window."""

    forecasts: pl.DataFrame
    fits: pl.DataFrame
    notes: dict[str, Any]


class Scored(NamedTuple):
    aligned: Aligned
    tables: dict[str, pl.DataFrame]
    facts: dict[str, Any]


def score(
    names: tuple[str, str, str],
    daily: pl.DataFrame,
    daily_notes: Mapping[str, Any],
    runs: Mapping[str, Run],
    scoring: Scoring,
    seed: int,
) -> Iterator[Scored]:
    """Yield the comparison at each horizon. `names` are the entry, the asset and the window."""
    universe, asset, window = names
    hours = daily_notes.get("open_to_close", ())
    candidates = {model: _candidate(run) for model, run in runs.items()}
    shared = next(iter(runs.values())).notes
    labels = {key: shared[key] for key in ("in_sample", "simulated")} | {"universe": universe}
    for horizon in sorted(shared["window"]["horizons"]):
        aligned = align(daily, candidates, scoring, horizon, hours)
        made = compare(aligned, scoring, seed) | {"scored": _scored(aligned)}
        made |= risk_tables(daily, candidates, scoring.risk if horizon == 1 else None, hours)
        keys = {"asset": asset, "window": window, "horizon": horizon}
        before, after = (
            pl.DataFrame(keys, schema_overrides={"horizon": pl.Int32}),
            pl.DataFrame(labels),
        )
        tables = {name: _between(before, table, after) for name, table in made.items()}
        facts = {"dropped": aligned.dropped, "rescaled": aligned.rescaled, "signed": aligned.signed}
        yield Scored(aligned, tables, keys | labels | facts)


def _candidate(run: Run) -> Candidate:
    forecasts, dist = run.forecasts, run.notes["model"].get("dist", "normal")
    if dist != "normal":
        shapes = run.fits.select("train_start", "train_end", "^(nu|skew)$")
        forecasts = forecasts.join(
            shapes, on=["train_start", "train_end"], how="left", maintain_order="left"
        )
    return Candidate(forecasts, run.notes["observed"], dist)


def _between(before: pl.DataFrame, table: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Put the one row of `before` and of `after` around every row."""
    first, last = ([c.new_from_index(0, len(table)) for c in each] for each in (before, after))
    return pl.DataFrame([*first, *table, *last])


def _scored(aligned: Aligned) -> pl.DataFrame:
    """What was scored, after rescaling and on the common dates: one row per model and day."""
    days = pl.DataFrame({"date": aligned.dates, "outcome": aligned.outcome})
    empty = days.clear().with_columns(model=pl.lit(""), forecast=pl.lit(0.0))
    rows = (days.with_columns(model=pl.lit(m), forecast=f) for m, f in aligned.forecasts.items())
    return pl.concat([empty, *rows]).select("model", "date", "forecast", "outcome")
