"""Which models cannot be told from the best, by how much they win, and what limits that."""

import polars as pl

from volflow.report.blocks import Block, Caution, Heading, Section, Table, Text
from volflow.report.cautions import heat_cautions, study_cautions
from volflow.report.study import Heat, StudyResults
from volflow.report.style import annualised
from volflow.report.verdict import verdict


def build(study: StudyResults) -> Section:
    blocks: list[Block] = [Caution(text) for text in study_cautions(study)]
    if len({heat.asset for heat in study.scored_heats}) > 1:
        blocks.append(_across_assets(study))
    for heat in study.heats:
        blocks += [Heading(heat.label), Text(verdict(study, heat))]
        blocks += map(Caution, heat_cautions(study, heat))
        blocks += [_league(study, heat)] if len(heat.race.dates) else []
    return Section("Result", blocks)


def _league(study: StudyResults, heat: Heat) -> Table:
    table = study.standings(heat)
    loss, benchmark = study.main_loss(heat).upper(), study.scoring.benchmark
    following = pl.Series([_next(study, heat, model) for model in table["model"]], dtype=pl.Float64)
    frame = table.select(
        "model",
        pl.col("value").alias(loss),
        pl.col("ratio").alias(f"ratio to {benchmark}"),
        pl.col("dm").alias("DM p-value"),
        pl.col("mcs").alias("MCS p-value"),
        pl.col("included").alias("in the set"),
        following.alias(f"next forecast, % a {'day' if heat.race.signed else 'year'}"),
    )
    caption = (
        f"{heat.label}: models by {loss}, best first, with the two-sided Diebold-Mariano test "
        f"against {benchmark}, the Model Confidence Set (bold), and each model's forecast of its "
        f"own target from the last day of data"
        f"{'' if heat.race.signed else ', as annualised volatility'}."
    )
    bold = {(row, "model") for row, kept in enumerate(table["included"]) if kept}
    return Table(f"league+{heat.slug}", caption, frame, bold, folded=not study.is_drawn(heat))


def _next(study: StudyResults, heat: Heat, model: str) -> float | None:
    ahead = study.forecasts(heat, model).filter(pl.col("date").is_null(), horizon=heat.horizon)
    if ahead.is_empty() or ahead["forecast"][-1] is None:
        return None
    value = ahead["forecast"].to_numpy()
    return float((100 * value if heat.race.signed else annualised(value))[-1])


def _across_assets(study: StudyResults) -> Table:
    rows = pl.concat(
        study.standings(heat).with_columns(
            window=pl.lit(heat.window + " (in-sample)" * heat.in_sample),
            horizon=heat.horizon,
            won=pl.col("value") == pl.col("value").min(),
        )
        for heat in study.scored_heats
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
