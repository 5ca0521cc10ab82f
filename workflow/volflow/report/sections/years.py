"""Whether the result holds from year to year."""

from functools import partial

import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from volflow.report import style
from volflow.report.blocks import Block, Plot, Section, Table
from volflow.report.study import StudyResults


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    benchmark = study.scoring.benchmark
    for comparison in study.drawn_comparisons:
        rows, loss = comparison.rows(study.table("losses_by_year")), study.main_loss(comparison)
        if rows["year"].n_unique() < 2:
            continue
        main = rows.filter(loss=loss)
        if len(comparison.aligned.forecasts) > 1 and main["change"].count():
            title = f"{loss.upper()} by year, against {benchmark}: {comparison.label}"
            caption = "Below zero, a model beat the benchmark in that year."
            height = 2.6 + style.legend_height(comparison.aligned.forecasts)
            blocks.append(
                Plot(
                    f"years+{comparison.slug}", title, caption, partial(_draw, study, main), height
                )
            )
        for name in dict.fromkeys((loss, "mse")):
            frame = rows.filter(loss=name).select(
                pl.col("year").cast(pl.String),
                "model",
                pl.col("n").alias("days"),
                pl.col("value").alias(name.upper()),
                (-100 * pl.col("change")).alias("improvement, %"),
                pl.col("dm_hac_p_value").alias("DM p-value"),
            )
            means = frame.group_by("model", maintain_order=True).agg(
                pl.col("days").sum(), pl.col(name.upper(), "improvement, %").mean()
            )
            frame = pl.concat([frame, means.with_columns(year=pl.lit("mean"))], how="diagonal")
            caption = f"{comparison.label}: {name.upper()} by year, against {benchmark}."
            caption += " There is no p-value where a year is too short to tell."
            caption += " The means weigh each year equally, so they differ from the pooled result."
            blocks.append(Table(f"years_{name}+{comparison.slug}", caption, frame, folded=True))
    return Section("By year", blocks)


def _draw(study: StudyResults, rows: pl.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    for (model,), own in rows.group_by("model", maintain_order=True):
        look = style.line(study.models.index(model))
        axes.plot(
            own["year"].to_numpy(),
            100 * own["change"].to_numpy(),
            marker="o",
            markersize=3,
            label=model,
            **look,
        )
    low, high = axes.get_ylim()
    axes.set(
        ylabel="Change in loss, %",
        ylim=(low, high) if high < 100 else (100 * min(rows["change"].drop_nulls()) - 5, 100),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    style.legend(figure, axes)
