"""Which models cannot be told from the best, by how much they win, and what limits that."""

from collections.abc import Iterator

import polars as pl

from volflow.report.blocks import Block, Caution, Fold, Heading, Section, Table, Text
from volflow.report.cautions import comparison_cautions
from volflow.report.horizons import merged, ranked
from volflow.report.inputs import inputs_of
from volflow.report.sections import horizons, outlook
from volflow.report.study import MOST_OPEN, Comparison, StudyResults
from volflow.report.summary import contests, headline
from volflow.report.units import unit_of
from volflow.report.verdict import joint_verdict, seen, standing


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    if len({comparison.asset for comparison in study.scored_comparisons}) > 1:
        blocks.append(_across_assets(study))
    for contest, brief in zip(study.contests, contests(study, []), strict=True):
        place = contest[0].place if contest[1:] else contest[0].label
        own: list[Block] = [Heading(place), *_contest(study, contest)]
        if len(study.contests) > MOST_OPEN:
            own = [Fold(f"{place}: {headline(brief, str(study.scoring.benchmark))}", own[1:])]
        blocks += own
    return Section("Result", blocks)


def _contest(study: StudyResults, contest: list[Comparison]) -> Iterator[Block]:
    first, scored = contest[0], [each for each in contest if len(each.aligned.dates)]
    if scored:
        yield _by_horizon(study, scored) if contest[1:] else _league(study, first, folded=False)
    yield Text(text := joint_verdict(study, contest))
    cautions = {each.horizon: list(comparison_cautions(study, each)) for each in contest}
    yield from map(Caution, merged(cautions))
    if scored and contest[1:]:
        yield from (_league(study, each, folded=True) for each in scored)
    drawn = any(map(study.is_drawn, scored))
    if drawn and "different inputs" in text:
        yield _inputs(study, scored[0])
    if drawn and contest[1:]:
        yield from outlook.path(study, contest, ranked([standing(study, e) for e in scored]))


def _by_horizon(study: StudyResults, scored: list[Comparison]) -> Table:
    first, scoring, dates = scored[0], study.scoring, scored[0].aligned.dates
    losses = {
        loss.upper(): [standing(study, each, loss) for each in scored]
        for loss in (study.main_loss(first), "mse")
    }
    basis = (
        "That is the Diebold-Mariano test, allowing for autocorrelation. Bold marks the "
        f"{100 * scoring.confidence:g}% Model Confidence Set. Forecasts of "
        f"{study.asset_label(first.asset)} are scored against {study.outcome}, on up to "
        f"{len(dates):,} days from {dates[0]} to {dates[-1]}."
    )
    name = f"{first.asset}+{first.window}"
    return horizons.table(name, first.place, losses, str(scoring.benchmark), scoring.span, basis)


def _inputs(study: StudyResults, comparison: Comparison) -> Table:
    settings, columns = seen(study, comparison)
    rows = [
        (model, ", ".join(dict.fromkeys(inputs_of(model, settings, columns) or ["not known"])))
        for model in study.standings(comparison)["model"]
    ]
    frame = pl.DataFrame(rows, ["model", "daily columns"], orient="row")
    name, caption = f"seen+{comparison.asset}+{comparison.window}", "what each model sees."
    return Table(name, f"{comparison.place}: {caption}", frame, folded=True)


def _league(study: StudyResults, comparison: Comparison, *, folded: bool) -> Table:
    table = study.standings(comparison)
    loss, benchmark = study.main_loss(comparison).upper(), study.scoring.benchmark
    following = pl.Series([_next(study, comparison, m) for m in table["model"]]).fill_nan(None)
    unit = unit_of(str(study.scoring.proxy), study.year(comparison.asset))
    frame = table.select(
        "model",
        pl.col("value").alias(loss),
        pl.col("ratio").alias(f"ratio to {benchmark}"),
        pl.col("dm_hac").alias("DM p-value"),
        pl.col("mcs").alias("MCS p-value"),
        pl.col("included").alias("in the set"),
        following.alias(f"next forecast, {unit.brief}"),
    )
    shown = frame.drop("in the set")
    if loss != "MSE":
        squared = study.standings(comparison, "mse").select("model", MSE="value")
        shown.insert_column(3, table.join(squared, "model", "left", maintain_order="left")["MSE"])
    caption = (
        f"{comparison.label}: models by {loss}, best first. Bold models cannot be told from the "
        f"best, at {100 * study.scoring.confidence:g}% confidence. DM tests against {benchmark}."
    )
    for days in table["block"].drop_nulls()[:1]:
        caption += f" MCS resamples blocks of {days:,} days." * (days > 1)
    caption += " The next forecast is of the model's own target"
    caption += f", as volatility over a year of {unit.year:g} days." if unit.year else "."
    bold = {(row, "model") for row, kept in enumerate(table["included"]) if kept}
    name, bars = f"league+{comparison.slug}", [f"ratio to {benchmark}"]
    return Table(name, caption, shown, bold, folded=folded, csv=frame, bars=bars)


def _next(study: StudyResults, comparison: Comparison, model: str) -> float:
    value = study.upcoming(comparison, model).get("forecast", float("nan"))
    if comparison.span == "period":
        value = outlook.next_mean(study, comparison, model)[0]
    return float(outlook.unit(study, comparison, model).of(value))


def _across_assets(study: StudyResults) -> Table:
    rows = pl.concat(
        study.standings(comparison).with_columns(
            window=pl.lit(comparison.window + " (in-sample)" * comparison.in_sample),
            horizon=comparison.horizon,
            won=pl.col("value") == pl.col("value").min(),
        )
        for comparison in study.scored_comparisons
    )
    frame = rows.group_by("window", "horizon", "model", maintain_order=True).agg(
        pl.len().alias("assets"),
        pl.col("ratio").mean().alias("mean ratio"),
        pl.col("ratio").max().alias("worst ratio"),
        pl.col("won").sum().alias("best on"),
        pl.col("included").sum().alias("in the set on"),
    )
    caption = (
        "Across assets, best first. Each model's loss is a ratio to that of "
        f"{study.scoring.benchmark}. The last columns count the assets on which it is the best, "
        "or cannot be told from the best."
    )
    frame = frame.sort("window", "horizon", "mean ratio", nulls_last=True)
    alike = [name for name in ("window", "horizon") if frame[name].n_unique() == 1]
    if rows["window"].str.contains("in-sample").any():
        alike = [name for name in alike if name != "window"]
    return Table("across_assets", caption, frame.drop(alike), csv=frame, bars=["mean ratio"])
