"""Which models cannot be told from the best, by how much they win, and what limits that."""

import polars as pl

from volflow.report.blocks import Block, Caution, Heading, Section, Table, Text
from volflow.report.cautions import heat_cautions, study_cautions
from volflow.report.study import Heat, StudyResults
from volflow.report.style import annualised
from volflow.report.tables import p_in_words


def build(study: StudyResults) -> Section:
    blocks: list[Block] = [Caution(text) for text in study_cautions(study)]
    standings = {heat.slug: _standings(study, heat) for heat in study.scored_heats}
    if len({heat.asset for heat in study.scored_heats}) > 1:
        blocks.append(_across_assets(study, standings))
    for heat in study.heats:
        blocks.append(Heading(heat.label))
        own = standings.get(heat.slug)
        nothing = "No day has an outcome and a forecast from every model."
        blocks.append(Text(nothing if own is None else _verdict(study, heat, own)))
        blocks += map(Caution, heat_cautions(study, heat))
        blocks += [] if own is None else [_league(study, heat, own)]
    return Section("Result", blocks)


def _standings(study: StudyResults, heat: Heat) -> pl.DataFrame:
    """One row per model, best first."""
    loss, benchmark = study.main_loss(heat), study.scoring.benchmark
    losses, sets, tests = (
        heat.rows(study.table(name)).filter(loss=loss) for name in ("losses", "mcs", "tests")
    )
    tests = tests.filter(test="dm", against=benchmark).select("model", dm="p_value")
    return (
        losses.select("model", "value", ratio=1 + pl.col("change"))
        .join(sets.select("model", "included", mcs="p_value"), on="model", maintain_order="left")
        .join(tests, on="model", how="left", maintain_order="left")
        .sort("value", nulls_last=True, maintain_order=True)
    )


def _league(study: StudyResults, heat: Heat, standings: pl.DataFrame) -> Table:
    loss, benchmark = study.main_loss(heat).upper(), study.scoring.benchmark
    following = pl.Series(
        [_next(study, heat, model) for model in standings["model"]], dtype=pl.Float64
    )
    frame = standings.select(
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
        f"own target from the last day{'' if heat.race.signed else ', as annualised volatility'}."
    )
    bold = {(row, "model") for row, kept in enumerate(standings["included"]) if kept}
    return Table(f"league+{heat.slug}", caption, frame, bold, folded=not study.is_drawn(heat))


def _next(study: StudyResults, heat: Heat, model: str) -> float | None:
    ahead = study.forecasts(heat, model).filter(pl.col("date").is_null(), horizon=heat.horizon)
    if ahead.is_empty() or ahead["forecast"][-1] is None:
        return None
    value = ahead["forecast"].to_numpy()
    return float((100 * value if heat.race.signed else annualised(value))[-1])


def _verdict(study: StudyResults, heat: Heat, standings: pl.DataFrame) -> str:
    dates, benchmark, best = heat.race.dates, study.scoring.benchmark, standings.row(0, named=True)
    loss = study.main_loss(heat).upper()
    days = f"{len(dates):,} day{'s' * (len(dates) > 1)}"
    span = f"{days} from {dates[0]} to {dates[-1]}, scored against {study.outcome}"
    if len(standings) == 1:
        return f"{best['model']} is the only model: {span}."
    if best["value"] is None:
        return f"{loss} is undefined for every model, since some forecasts are not positive."
    text = f"{best['model']} has the lowest {loss} over {span}."
    rivals = standings[1:].filter("included")["model"].to_list()
    confidence = f"At {100 * study.scoring.confidence:g}% confidence"
    if best["mcs"] is None:
        text += " That is too few days to tell any model from it."
    elif rivals:
        text += f" {confidence}, {_in_words(rivals)} cannot be told from it."
        # The set keeps what it cannot reject, and one wild day makes a loss hard to reject.
        behind = standings.filter("included", (~pl.col("included")).cum_sum() > 0)[
            "model"
        ].to_list()
        if behind:
            text += f" For {_in_words(behind)} that is because the loss is erratic, not low."
    else:
        text += f" {confidence}, every other model is worse."
    if best["model"] == benchmark:
        return f"{text} It is the benchmark: no other model improves on it."
    if best["ratio"] is None or best["dm"] is None:
        return text
    strength = "significant" if best["dm"] < 0.05 else "not significant"
    return (
        f"{text} Its loss is {1 - best['ratio']:.1%} below that of the benchmark, {benchmark}, "
        f"which is {strength} at the 5% level ({p_in_words(best['dm'])})."
    )


def _in_words(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _across_assets(study: StudyResults, standings: dict[str, pl.DataFrame]) -> Table:
    rows = pl.concat(
        standings[heat.slug].with_columns(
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
