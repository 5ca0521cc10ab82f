"""Value at risk and expected shortfall, where the study asks for them."""

from functools import partial

import polars as pl
from matplotlib.figure import Figure

from volflow.config.studies import FEWEST_RESIDUALS
from volflow.report import style
from volflow.report.blocks import Block, Caution, Plot, Section, Table
from volflow.report.study import StudyResults

_FEWEST_BREACHES = 10
_METHODS = {"model": "each model's density", "historical": "filtered historical simulation"}


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    if not (risk := study.scoring.risk):
        return Section("Risk", blocks)
    forecasts = study.days("risk_forecasts")
    for comparison in (own[0] for own in study.drawn_contests if own[0].horizon == 1):
        if (rows := comparison.rows(study.table("risk"))).is_empty():
            needs = f"historical simulation starts after {FEWEST_RESIDUALS} forecasts"
            blocks.append(Caution(f"{comparison.place}: no day can be backtested; {needs}."))
            continue
        frame = rows.sort("level", "fz0", nulls_last=True).select(
            (100 * pl.col("level")).alias("level, %"),
            "model",
            pl.col("n").alias("days"),
            (100 * pl.col("breaches") / pl.col("n")).alias("breaches, %"),
            pl.col("fz0").alias("FZ0"),
            *(
                pl.col(f"{test}_p").alias(f"{name}, p-value")
                for test, name in (
                    ("kupiec", "rate"),
                    ("independence", "independence"),
                    ("conditional_coverage", "both"),
                    ("dq", "DQ"),
                )
            ),
        )
        caption = (
            f"{comparison.place}: one-day value at risk from {_METHODS[risk.method]}, by FZ0 "
            "loss, best first. A small p-value rejects the model's coverage."
        )
        level = min(risk.levels)
        draw = partial(
            _draw, study, comparison.rows(forecasts).filter(level=level).drop_nulls("date")
        )
        title, height = (
            f"{100 * level:g}% value at risk: {comparison.place}",
            3 + style.legend_height(study.models),
        )
        plot = Plot(
            f"risk+{comparison.slug}", title, "A return below a line is a breach.", draw, height
        )
        blocks.append(Table(f"risk+{comparison.slug}", caption, frame))
        if (due := level * rows.filter(level=level)["n"].to_numpy().min()) < _FEWEST_BREACHES:
            blocks.append(
                Caution(
                    f"{comparison.place}: only {due:.1f} breaches are due at {100 * level:g}%. "
                    "With so few, the tests of rate and independence cannot tell: go by DQ, "
                    "whose p-value is simulated."
                )
            )
        blocks.append(plot)
    return Section("Risk", blocks)


def _draw(study: StudyResults, rows: pl.DataFrame, figure: Figure) -> None:
    axes, days = figure.subplots(), rows.unique("date").sort("date")
    axes.plot(
        days["date"].to_numpy(),
        100 * days["return"].to_numpy(),
        color=style.GREY,
        lw=0.5,
        label="return",
    )
    for (model,), own in rows.group_by("model", maintain_order=True):
        look = style.line(study.models.index(model))
        axes.plot(
            own["date"].to_numpy(), 100 * own["value_at_risk"].to_numpy(), label=model, **look
        )
    axes.set_ylabel("Return, % a day")
    style.legend(figure, axes)
