"""Which models cannot be told from the best, by how much they win, and what limits that."""

import polars as pl

from volflow.report.blocks import Block, Caution, Heading, Section, Table, Text
from volflow.report.cautions import comparison_cautions, study_cautions
from volflow.report.study import Comparison, StudyResults
from volflow.report.style import annualised
from volflow.report.verdict import verdict


def build(study: StudyResults) -> Section:
    blocks: list[Block] = [Caution(text) for text in study_cautions(study)]
    if len({comparison.asset for comparison in study.scored_comparisons}) > 1:
        blocks.append(_across_assets(study))
    for comparison in study.comparisons:
        blocks += [Heading(comparison.label), Text(verdict(study, comparison))]
        blocks += map(Caution, comparison_cautions(study, comparison))
        blocks += [_league(study, comparison)] if len(comparison.aligned.dates) else []
    return Section("Result", blocks)


def _league(study: StudyResults, comparison: Comparison) -> Table:
    table = study.standings(comparison)
    loss, benchmark = study.main_loss(comparison).upper(), study.scoring.benchmark
    following = pl.Series(
        [_next(study, comparison, model) for model in table["model"]], dtype=pl.Float64
    )
    frame = table.select(
        "model",
        pl.col("value").alias(loss),
        pl.col("ratio").alias(f"ratio to {benchmark}"),
        pl.col("dm_hac").alias("DM p-value"),
        pl.col("mcs").alias("MCS p-value"),
        pl.col("included").alias("in the set"),
        following.alias(f"next forecast, % a {'day' if comparison.aligned.signed else 'year'}"),
    )
    blocks = "".join(
        f"; blocks of {days:,} days" for days in table["block"].drop_nulls()[:1] if days > 1
    )
    yearly = f", as volatility over a year of {study.year(comparison.asset):g} days"
    caption = (
        f"{comparison.label}: models by {loss}, best first, with the two-sided "
        f"Diebold-Mariano test against {benchmark}, the Model Confidence Set (bold{blocks}), and "
        "each model's forecast of its own target from the last day of data"
        f"{'' if comparison.aligned.signed else yearly}."
    )
    bold = {(row, "model") for row, kept in enumerate(table["included"]) if kept}
    return Table(
        f"league+{comparison.slug}", caption, frame, bold, folded=not study.is_drawn(comparison)
    )


def _next(study: StudyResults, comparison: Comparison, model: str) -> float | None:
    if (value := study.upcoming(comparison, model).get("forecast")) is None:
        return None
    year = study.year(comparison.asset)
    return float(100 * value if comparison.aligned.signed else annualised(value, year))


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
