"""Forecasts over outcomes, and when each model gained or lost."""

import numpy as np

from volflow.evaluate.losses import daily_losses
from volflow.report.blocks import Chart, Line, Panel, Section
from volflow.report.study import Comparison, StudyResults
from volflow.report.units import unit_of

_MOST_SHOWN, _MOST_OFFERED = 3, 20  # rivals of the benchmark


def build(study: StudyResults) -> Section:
    return Section("Forecasts", [_chart(study, each) for each in study.drawn_comparisons])


def _chart(study: StudyResults, comparison: Comparison) -> Chart:
    ranked, benchmark = study.standings(comparison)["model"].to_list(), study.scoring.benchmark
    rivals = [model for model in ranked if model != benchmark][:_MOST_OFFERED]
    panels = [_forecasts(study, comparison, [m for m in ranked if m in (*rivals, benchmark)])]
    caption = f"The outcome, in grey, is {study.outcome_at(comparison.horizon)}"
    caption += "." if comparison.aligned.signed else "; its largest values may lie off the scale."
    if comparison.span == "period" and comparison.horizon > 1:
        caption += " A period is drawn at its last day."
    if rivals and benchmark in ranked:
        panels.append(_gains(study, comparison, rivals))
        caption += (
            " In the lower panel, a line that rises steadily is a lasting lead, and one that jumps "
            "owes it to few days."
        )
    if len(rivals) > _MOST_SHOWN:
        caption += " Click a name to show or hide that model."
    return Chart(
        f"forecasts+{comparison.slug}",
        f"Forecasts and outcomes: {comparison.label}",
        caption,
        panels,
    )


def _forecasts(study: StudyResults, comparison: Comparison, ranked: list[str]) -> Panel:
    aligned, dates = comparison.aligned, comparison.aligned.dates
    unit = unit_of(str(study.scoring.proxy), study.year(comparison.asset))
    outcome, shown = unit.of(aligned.outcome), {m: unit.of(aligned.forecasts[m]) for m in ranked}
    hidden = [model for model in ranked if model != study.scoring.benchmark][_MOST_SHOWN:]
    lines = [
        Line(model, dates, values, study.palette.index(model), hidden=model in hidden)
        for model, values in reversed(shown.items())  # the best lies on top
    ]
    highest = np.median([values.max() for values in shown.values()])
    top = 1.1 * max(highest, np.quantile(outcome, 0.995), 1e-9)
    limits = (None, None) if aligned.signed else (0, top)
    return Panel(unit.label, [Line("outcome", dates, outcome), *lines], limits=limits)


def _gains(study: StudyResults, comparison: Comparison, rivals: list[str]) -> Panel:
    aligned, benchmark = comparison.aligned, str(study.scoring.benchmark)
    forecasts = np.array([aligned.forecasts[model] for model in (benchmark, *rivals)])
    loss = study.main_loss(comparison)
    base, *daily = daily_losses(forecasts, aligned.outcome, study.scoring.scale, aligned.signed)[
        loss
    ]
    paths = 100 * np.cumsum(base - daily, axis=1) / (base.sum() or np.nan)
    lines = [
        Line(model, aligned.dates, path, study.palette.index(model), hidden=at >= _MOST_SHOWN)
        for at, (model, path) in enumerate(zip(rivals, paths, strict=True))
    ]
    # One hopeless model must not flatten the lines of the rest.
    seen = np.nan_to_num(paths[:_MOST_SHOWN])
    reach = np.abs(seen).max(axis=1)
    floor = -5 * np.quantile(reach[reach > 0], 0.5, method="lower") if reach.any() else 0
    limits = (floor, max(1.05 * seen.max(), -0.05 * floor)) if seen.min() < floor else (None, None)
    label = f"Gain over {benchmark} so far, % of its whole {loss.upper()}"
    return Panel(label, lines[::-1], levels=(0,), limits=limits)
