"""Score and test a study's forecasts, and put its universes' scores beside them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, product
from typing import Any

import polars as pl

from volflow import storage
from volflow.blocks import Block
from volflow.bundles import Bundles
from volflow.config.studies import Scoring
from volflow.errors import VolflowError
from volflow.evaluate.across import Panel
from volflow.layout import Layout
from volflow.stages.scoring import Run, score
from volflow.stages.universe.left_out import check_left_out

_TABLES = ("losses", "losses_by_year", "tests", "mcs", "regressions", "risk")
_NONE_SCORED = {"asset": pl.String, "window": pl.String, "horizon": pl.Int32, "universe": pl.String}


def run(
    results: Layout,
    study: str,
    assets: list[str],
    models: list[str],
    windows: list[str],
    scoring: Scoring,
    seed: int,
    blocks: Mapping[str, list[Block]] | None = None,
    strict: Sequence[str] = (),
) -> None:
    """`blocks` has the universes among `assets`, and `strict` those that may leave nothing out."""
    universes = {
        name: Bundles(results.block_scores(name, block, study) for block in own)
        for name, own in (blocks or {}).items()
    }
    about: dict[str, Any] = {"models": models, "scoring": scoring.model_dump(mode="json")}
    about |= {"seed": seed, "comparisons": [], "universes": {}}
    for name, members in universes.items():
        at = f"studies.{study}, universes.{name}"
        about["universes"][name] = _about(at, members, name in strict)

    lone: dict[tuple[str, str], list[pl.DataFrame]] = defaultdict(list)
    for asset, window in product([name for name in assets if name not in universes], windows):
        daily = storage.read_parquet(results.daily(asset)), storage.read_notes(results.daily(asset))
        runs = {model: _stored(results, asset, model, window) for model in models}
        try:
            for _, tables, facts in score((asset, asset, window), *daily, runs, scoring, seed):
                about["comparisons"].append(facts)
                for name, table in tables.items():
                    lone[asset, name].append(table)
        except VolflowError as error:
            raise VolflowError(f"studies.{study}, assets.{asset}: {error}") from None

    def parts(table: str) -> storage.Parts:
        each = (universes[n].tables(table) if n in universes else lone[n, table] for n in assets)
        return storage.Parts.alike(chain.from_iterable(each))

    for name in _TABLES:
        storage.write_csv(parts(name), results.study(study, f"{name}.csv"))
    storage.write_parts(parts("risk_forecasts"), results.study(study, "risk_forecasts.parquet"))
    _write_across(results, study, universes, about, scoring)
    scored = [table for asset in assets for table in lone[asset, "scored"]]
    storage.write_parquet(
        pl.concat(scored) if scored else pl.DataFrame(schema=_NONE_SCORED),
        results.study(study, "scored.parquet"),
        about,
    )


def _stored(results: Layout, *names: str) -> Run:
    path = results.forecasts(*names)
    fits = storage.read_parquet(results.fits(*names))
    return Run(storage.read_parquet(path), fits, storage.read_notes(path))


def _about(at: str, members: Bundles, strict: bool) -> dict[str, Any]:
    """Sum up the members' comparisons, by window and horizon."""
    left_out = [(name, *row) for name in members.names for row in members.notes(name)["left_out"]]
    found: dict[tuple[str, int], dict[str, Any]] = {}
    for name in members.names:
        for facts in members.notes(name)["comparisons"]:
            shared = {
                k: facts[k] for k in ("window", "horizon", "in_sample", "simulated", "signed")
            }
            total = found.setdefault(
                (facts["window"], facts["horizon"]),
                shared | {"members": 0, "rescaled": Counter(), "flaws": defaultdict(Counter)},
            )
            if not facts["days"]:
                reason = f"no day can be scored for every model at horizon {facts['horizon']}."
                left_out.append((name, facts["window"], None, reason))
            total["members"] += bool(facts["days"])
            total["rescaled"].update(facts["rescaled"])
            for model, counts in facts["flaws"].items():
                for status, count in counts.items():
                    total["flaws"][status][model] += count
    problems = {name: reason for name, *_, reason in left_out}
    check_left_out(at, problems, len(found), strict)
    return {"comparisons": [found[key] for key in sorted(found)], "left_out": left_out}


def _write_across(
    results: Layout,
    study: str,
    universes: Mapping[str, Bundles],
    about: Mapping[str, Any],
    scoring: Scoring,
) -> None:
    paths = results.study(study, "across.csv"), results.study(study, "across_days.parquet")
    if made := list(_across(universes, about, scoring)):
        storage.write_csv(pl.concat(table for table, _ in made), paths[0])
        storage.write_parquet(pl.concat(days for _, days in made), paths[1])
    else:
        for path in paths:
            path.unlink(missing_ok=True)


def _across(
    universes: Mapping[str, Bundles], about: Mapping[str, Any], scoring: Scoring
) -> Iterator[tuple[pl.DataFrame, pl.DataFrame]]:
    for universe, members in universes.items():
        sets = pl.concat(members.tables("mcs"))
        for facts in about["universes"][universe]["comparisons"]:
            keys = {"window": facts["window"], "horizon": facts["horizon"]}
            panel = Panel(about["models"])
            for days in members.tables("losses/{window}/{horizon}".format(**keys)):
                panel.add(days)
            table = panel.table(str(scoring.benchmark), facts["horizon"], sets.filter(**keys))
            first = [pl.lit(v).alias(k) for k, v in ({"universe": universe} | keys).items()]
            last = [pl.lit(facts[key]).alias(key) for key in ("in_sample", "simulated")]
            yield table.select(*first, pl.all(), *last), panel.days().select(*first, pl.all())
