"""Forecasts over outcomes, and when each model gained or lost."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from volflow.evaluate.losses import daily_losses
from volflow.report import style
from volflow.report.blocks import Plot, Section
from volflow.report.study import Comparison, StudyResults
from volflow.report.units import unit_of

_MOST_LINES = 4


def build(study: StudyResults) -> Section:
    plots = []
    for comparison in study.drawn_comparisons:
        models = comparison.aligned.forecasts
        gaps = len(models) > 1 and study.scoring.benchmark in models
        caption = (
            f"Forecasts over {study.outcome_at(comparison.horizon)}, whose largest values may lie "
            "off the scale."
        )
        if len(models) > _MOST_LINES:
            caption += f" Only the best {_MOST_LINES} models' forecasts are drawn."
        if gaps:
            caption += (
                f" Below, each model's running loss less that of {study.scoring.benchmark}: "
                "a falling line is a model doing better."
            )
        height = 3.2 + 2 * gaps + style.legend_height([*models, "outcome"])
        draw = partial(_draw, study, comparison, gaps)
        plots.append(
            Plot(
                f"forecasts+{comparison.slug}",
                f"Forecasts: {comparison.label}",
                caption,
                draw,
                height,
            )
        )
    return Section("Forecasts", plots)


def _draw(study: StudyResults, comparison: Comparison, gaps: bool, figure: Figure) -> None:
    aligned, dates = comparison.aligned, comparison.aligned.dates.to_numpy()
    unit = unit_of(str(study.scoring.proxy), study.year(comparison.asset))
    axes = figure.subplots(1 + gaps, sharex=True, squeeze=False, height_ratios=[3, 2][: 1 + gaps])[
        :, 0
    ]

    shown = unit.of
    marker = "o" if len(dates) < 3 else None
    smooth = comparison.span == "period" and comparison.horizon > 1
    faint = {"color": style.GREY, "lw": 1.8 if smooth else 0.5, "marker": marker}
    axes[0].plot(dates, shown(aligned.outcome), label="outcome", **faint)
    looks = {model: style.line(study.models.index(model)) for model in aligned.forecasts}
    ranked = study.standings(comparison)["model"].to_list()
    for model, values in aligned.forecasts.items():
        rank, label = ranked.index(model), {"label": model, **looks[model]}
        if rank < _MOST_LINES:  # the best lies on top
            axes[0].plot(dates, shown(values), marker=marker, zorder=3 - rank / 10, **label)
        else:
            axes[0].plot([], [], **label)
    axes[0].set_ylabel(unit.label)
    if not aligned.signed:
        highest = np.median([shown(values).max() for values in aligned.forecasts.values()])
        axes[0].set_ylim(0, 1.1 * max(highest, np.quantile(shown(aligned.outcome), 0.995), 1e-9))
    if gaps:
        loss, benchmark = study.main_loss(comparison), str(study.scoring.benchmark)
        daily = {
            model: daily_losses(values, aligned.outcome, study.scoring.scale, aligned.signed)[loss]
            for model, values in aligned.forecasts.items()
        }
        paths = {model: np.cumsum(values - daily[benchmark]) for model, values in daily.items()}
        for model, path in paths.items():
            axes[1].plot(dates, path, **looks[model])
        axes[1].set_ylabel(f"Cumulative {loss.upper()}\nless the benchmark's")
        # One hopeless model must not flatten the lines of the rest.
        reach = np.array(
            [np.abs(p).max() for p in paths.values() if np.isfinite(p).all() and p.any()]
        )
        if len(reach) > 1 and reach.max() > (limit := 5 * np.quantile(reach, 0.5, method="lower")):
            low = min(np.nan_to_num(path).min() for path in paths.values())
            axes[1].set_ylim(max(low, -limit) - 0.05 * limit, limit)
    style.legend(figure, axes[0])
