"""Compare a study's models on each member of one block, as if it were a lone asset."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import product

import polars as pl

from volflow import bundles
from volflow.blocks import Block
from volflow.bundles import Bundles
from volflow.config.studies import Scoring
from volflow.errors import VolflowError
from volflow.evaluate.across import losses_by_day
from volflow.layout import Layout
from volflow.stages.scoring import Run, score

_FLAWS = ("failed", "not_converged", "filtered")


def run(
    results: Layout,
    study: str,
    universe: str,
    block: Block,
    models: list[str],
    windows: list[str],
    scoring: Scoring,
    seed: int,
) -> None:
    daily = Bundles([results.block(universe, block, "daily.zip")])
    made = {
        run: Bundles([results.block_forecasts(universe, block, *run)])
        for run in product(models, windows)
    }
    with bundles.writing(results.block_scores(universe, block, study)) as bundle:
        for name in daily.names:
            key = bundle.key(*(each.digest(name) for each in (daily, *made.values())))
            if not bundle.copy(name, key):
                by_window = {w: {model: made[model, w] for model in models} for w in windows}
                bundle.add(name, *_member(universe, name, daily, by_window, scoring, seed), key)


def _member(
    universe: str,
    name: str,
    daily: Bundles,
    by_window: Mapping[str, Mapping[str, Bundles]],
    scoring: Scoring,
    seed: int,
) -> tuple[dict[str, pl.DataFrame], bundles.Notes]:
    """A member is compared in the windows in which it has every model."""
    tables: dict[str, list[pl.DataFrame]] = defaultdict(list)
    comparisons = []
    left_out: list[tuple[str, str | None, str | None]] = []  # window, model, reason
    days = daily.table(name, "daily")
    for window, made in by_window.items():
        if lacking := [model for model, each in made.items() if name not in each]:
            left_out.append((window, lacking[0], made[lacking[0]].problem(name)))
            continue
        runs = {
            model: Run(each.table(name, "forecasts"), each.table(name, "fits"), each.notes(name))
            for model, each in made.items()
        }
        names = universe, name, window
        try:
            scored = list(score(names, days, daily.notes(name), runs, scoring, seed))
        except VolflowError as error:
            left_out.append((window, None, str(error)))
            continue
        for aligned, own, facts in scored:
            if scoring.proxy != "return":
                del own["scored"]  # only trading reads it
            own[f"losses/{window}/{aligned.horizon}"] = losses_by_day(aligned, scoring.scale)
            for table, rows in own.items():
                tables[table].append(rows)
            flaws = {model: _flaws(run.forecasts, aligned.horizon) for model, run in runs.items()}
            comparisons.append(facts | {"days": len(aligned.dates), "flaws": flaws})
    notes = {"comparisons": comparisons, "left_out": left_out}
    return {table: pl.concat(parts) for table, parts in tables.items()}, notes


def _flaws(forecasts: pl.DataFrame, horizon: int) -> dict[str, int]:
    counts = dict(forecasts["status"].filter(forecasts["horizon"] == horizon).value_counts().rows())
    return {status: counts[status] for status in _FLAWS if status in counts}
