"""Forecasts over outcomes, and when each model gained or lost."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from volflow.arrays import Floats
from volflow.evaluate.losses import daily_losses
from volflow.report import style
from volflow.report.blocks import Plot, Section
from volflow.report.study import Heat, StudyResults

_MOST_LINES = 4


def build(study: StudyResults) -> Section:
    plots = []
    for heat in study.drawn_heats:
        models = heat.race.forecasts
        gaps = len(models) > 1 and study.scoring.benchmark in models
        caption = f"Forecasts over {study.outcome}, whose largest values may lie off the scale."
        if len(models) > _MOST_LINES:
            caption += f" Only the best {_MOST_LINES} models' forecasts are drawn."
        if gaps:
            caption += (
                f" Below, each model's running loss less that of {study.scoring.benchmark}: "
                "a falling line is a model doing better."
            )
        height = 3.2 + 2 * gaps + style.legend_height([*models, "outcome"])
        draw = partial(_draw, study, heat, gaps)
        plots.append(
            Plot(f"forecasts+{heat.slug}", f"Forecasts: {heat.label}", caption, draw, height)
        )
    return Section("Forecasts", plots)


def _draw(study: StudyResults, heat: Heat, gaps: bool, figure: Figure) -> None:
    race, dates = heat.race, heat.race.dates.to_numpy()
    axes = figure.subplots(1 + gaps, sharex=True, squeeze=False, height_ratios=[3, 2][: 1 + gaps])[
        :, 0
    ]

    def shown(values: Floats) -> Floats:
        return 100 * values if race.signed else style.annualised(values)

    marker = "o" if len(dates) < 3 else None
    axes[0].plot(
        dates, shown(race.outcome), color=style.GREY, lw=0.5, marker=marker, label="outcome"
    )
    looks = {model: style.line(study.models.index(model)) for model in race.forecasts}
    ranked = study.standings(heat)["model"].to_list()
    for model, values in race.forecasts.items():
        rank, label = ranked.index(model), {"label": model, **looks[model]}
        if rank < _MOST_LINES:  # the best lies on top
            axes[0].plot(dates, shown(values), marker=marker, zorder=3 - rank / 10, **label)
        else:
            axes[0].plot([], [], **label)
    axes[0].set_ylabel("Return, % a day" if race.signed else "Volatility, % a year")
    if not race.signed:
        highest = np.median([shown(values).max() for values in race.forecasts.values()])
        axes[0].set_ylim(0, 1.1 * max(highest, np.quantile(shown(race.outcome), 0.995), 1e-9))
    if gaps:
        loss, benchmark = study.main_loss(heat), str(study.scoring.benchmark)
        daily = {
            model: daily_losses(values, race.outcome, study.scoring.scale, race.signed)[loss]
            for model, values in race.forecasts.items()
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
