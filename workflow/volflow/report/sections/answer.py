"""Which models cannot be told from the best, by how much they win, and what limits that."""

from collections.abc import Iterator

import polars as pl

from volflow.report.blocks import Block, Caution, Heading, Section, Table, Text
from volflow.report.cautions import comparison_cautions, study_cautions
from volflow.report.horizons import merged
from volflow.report.sections import horizons, outlook
from volflow.report.study import Comparison, StudyResults
from volflow.report.units import unit_of
from volflow.report.verdict import joint_verdict, standing


def build(study: StudyResults) -> Section:
    blocks: list[Block] = [Caution(text) for text in study_cautions(study)]
    if len({comparison.asset for comparison in study.scored_comparisons}) > 1:
        blocks.append(_across_assets(study))
    for contest in study.contests:
        first, scored = contest[0], [each for each in contest if len(each.aligned.dates)]
        blocks += [Heading(first.place if contest[1:] else first.label)]
        blocks.append(Text(joint_verdict(study, contest)))
        cautions = {each.horizon: list(comparison_cautions(study, each)) for each in contest}
        blocks += map(Caution, merged(cautions))
        if scored and contest[1:]:
            blocks += _by_horizon(study, contest, scored)
        blocks += (_league(study, each, folded=bool(contest[1:])) for each in scored)
    return Section("Result", blocks)


def _by_horizon(
    study: StudyResults, contest: list[Comparison], scored: list[Comparison]
) -> Iterator[Block]:
    first, standings = scored[0], [standing(study, each) for each in scored]
    which = "each period" if first.span == "period" else "the last day of each horizon alone"
    caption = (
        f"{first.place}: {study.main_loss(first).upper()} for {which}, as a ratio to that of "
        f"{study.scoring.benchmark}."
    )
    yield horizons.table(f"{first.asset}+{first.window}", caption, standings)
    if any(map(study.is_drawn, scored)):
        yield from outlook.path(study, contest, horizons.ranked(standings))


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
    blocks = "".join(
        f"; blocks of {days:,} days" for days in table["block"].drop_nulls()[:1] if days > 1
    )
    yearly = f", as volatility over a year of {study.year(comparison.asset):g} days"
    caption = (
        f"{comparison.label}: models by {loss}, best first, with the two-sided "
        f"Diebold-Mariano test against {benchmark}, the Model Confidence Set (bold{blocks}), and "
        "each model's forecast of its own target from the last day of data"
        f"{yearly if unit.year else ''}."
    )
    bold = {(row, "model") for row, kept in enumerate(table["included"]) if kept}
    folded = folded or not study.is_drawn(comparison)
    if folded:  # the table of horizons says the rest
        caption = f"{comparison.label}: {loss}, p-values, and the next forecasts."
    return Table(f"league+{comparison.slug}", caption, frame, bold, folded=folded)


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
        f"Across assets: each model's loss as a ratio to that of {study.scoring.benchmark}, and on "
        "how many assets it is the best, or cannot be told from the best."
    )
    return Table(
        "across_assets", caption, frame.sort("window", "horizon", "mean ratio", nulls_last=True)
    )
