"""Which model wins, by how much, and what limits that."""

import polars as pl

from volflow.report.blocks import Block, Caution, Heading, Section, Table, Text
from volflow.report.cautions import heat_cautions, study_cautions
from volflow.report.study import Heat, StudyResults
from volflow.report.style import annualised


def build(study: StudyResults) -> Section:
    blocks: list[Block] = [Caution(text) for text in study_cautions(study)]
    for heat in study.heats:
        blocks.append(Heading(heat.label))
        if len(heat.race.dates):
            league = _league(study, heat)
            blocks.append(Text(_verdict(study, heat, league.frame)))
            blocks += [*map(Caution, heat_cautions(study, heat)), league]
        else:
            blocks.append(Text("No day has an outcome and a forecast from every model."))
            blocks += map(Caution, heat_cautions(study, heat))
    return Section("Result", blocks)


def _league(study: StudyResults, heat: Heat) -> Table:
    loss, benchmark = study.main_loss(heat), study.scoring.benchmark
    values = dict(heat.rows(study.table("losses")).filter(loss=loss)["model", "value"].rows())
    tests = heat.rows(study.table("tests")).filter(test="dm", loss=loss, against=benchmark)
    p_values = dict(tests["model", "p_value"].rows())
    base = values.get(benchmark)
    rows = [
        {
            "model": model,
            loss.upper(): value,
            f"ratio to {benchmark}": value / base
            if base and base > 0 and value is not None
            else None,
            "DM p-value": p_values.get(model),
            "next forecast, % a day" if heat.race.signed else "next forecast, % a year": _next(
                study, heat, model
            ),
        }
        for model, value in values.items()
    ]
    frame = (
        pl.DataFrame(rows)
        .cast({pl.Null: pl.Float64})
        .sort(loss.upper(), nulls_last=True, maintain_order=True)
    )
    caption = (
        f"{heat.label}: models by {loss.upper()}, best first, with the two-sided Diebold-Mariano "
        f"test against {benchmark}, and each model's forecast of its own target from the last day."
    )
    return Table(f"league+{heat.slug}", caption, frame, {(0, "model")})


def _next(study: StudyResults, heat: Heat, model: str) -> float | None:
    ahead = study.forecasts(heat, model).filter(pl.col("date").is_null(), horizon=heat.horizon)
    if ahead.is_empty():
        return None
    value = ahead["forecast"].to_numpy()
    return float((100 * value if heat.race.signed else annualised(value))[-1])


def _verdict(study: StudyResults, heat: Heat, league: pl.DataFrame) -> str:
    dates, benchmark = heat.race.dates, study.scoring.benchmark
    best, _, ratio, p_value, _ = league.row(0)
    span = f"{len(dates):,} days from {dates[0]} to {dates[-1]}, scored against {study.outcome}"
    if len(league) == 1:
        return f"{best} is the only model. {span}."
    text = f"{best} has the lowest {league.columns[1]} over {span}."
    if best == benchmark:
        return f"{text} It is the benchmark: no other model improves on it."
    if ratio is None or p_value is None:
        return text
    strength = "significant" if p_value < 0.05 else "not significant"
    return (
        f"{text} Its loss is {1 - ratio:.1%} below that of the benchmark, {benchmark}, which is "
        f"{strength} at the 5% level (p = {p_value:.2g})."
    )
