"""The tests: every pair of models, each against the benchmark, and the regressions."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from volflow.report.blocks import Block, Heading, Plot, Section, Table, Text
from volflow.report.study import Comparison, StudyResults
from volflow.report.verdict import p_in_words

_NAMES = {
    "dm": "DM",
    "dm_asymptotic": "DM, asymptotic",
    "sign": "sign",
    "wilcoxon": "Wilcoxon",
    "gw": "GW",
    "gw_unconditional": "GW, unconditional",
    "stepm": "StepM",
    "cw": "Clark-West",
}
_MOST_LABELLED = 16
_LIMIT = 5  # of the heat map's colours


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    for comparison in study.drawn_comparisons:
        tests, loss = comparison.rows(study.table("tests")), study.main_loss(comparison)
        blocks.append(Heading(comparison.label))
        for p_value in tests.filter(test="spa", loss=loss)["p_value"].drop_nulls():
            some = "at least one model beats" if p_value < 0.05 else "no model is shown to beat"
            blocks.append(
                Text(
                    f"Allowing for the search over all rivals, {some} {study.scoring.benchmark} "
                    f"under {loss.upper()} (SPA, {p_in_words(p_value)})."
                )
            )
        pairs = tests.filter(test="dm", loss=loss)
        models = study.standings(comparison)["model"].to_list()
        if len(models) > 2 and pairs["statistic"].count():
            caption = "Best first. Blue: the row's model has the smaller loss."
            caption += " A star: significant at 5%." * (len(models) <= _MOST_LABELLED)
            title = f"Diebold-Mariano statistics, {loss.upper()}: {comparison.label}"
            draw = partial(_heat_map, models, pairs)
            blocks.append(
                Plot(f"pairs+{comparison.slug}", title, caption, draw, 1.5 + 0.27 * len(models))
            )
        tables = [*_pairwise(study, comparison, tests), *_regressions(study, comparison, tests)]
        blocks += [table for table in tables if len(table.frame)]
    return Section("Tests", blocks)


def _heat_map(models: list[str], pairs: pl.DataFrame, figure: Figure) -> None:
    axes, count = figure.subplots(), len(models)
    values = np.full((count, count), np.nan)
    for model, against, statistic, p_value in pairs.drop_nulls("statistic")[
        "model", "against", "statistic", "p_value"
    ].rows():
        row, column = models.index(model), models.index(against)
        values[row, column] = statistic
        if count <= _MOST_LABELLED:
            colour = "white" if abs(statistic) > 3.3 else "black"
            text = f"{statistic:.1f}{'*' * (p_value < 0.05)}"
            axes.text(column, row, text, ha="center", va="center", size=8, color=colour)
    edges = np.arange(count + 1) - 0.5
    cells = axes.pcolormesh(edges, edges, values, cmap="RdBu_r", vmin=-_LIMIT, vmax=_LIMIT)
    slant = 30 if count <= _MOST_LABELLED else 60
    axes.set_xticks(range(count), models, rotation=slant, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(count), models)
    axes.invert_yaxis()
    axes.grid(False)
    figure.colorbar(cells, label="Statistic", extend="both", aspect=max(8, count))


def _pairwise(study: StudyResults, comparison: Comparison, tests: pl.DataFrame) -> list[Table]:
    def spread(rows: pl.DataFrame, value: str, *index: str) -> pl.DataFrame:
        named = rows.with_columns(pl.col("test").replace(_NAMES), pl.col("loss").str.to_uppercase())
        return named.pivot("test", index=list(index), values=value)

    paired = tests.filter(pl.col("test").is_in(list(_NAMES)))
    order = {model: index for index, model in enumerate(study.models)}
    once = paired.filter(
        pl.col("model").replace_strict(order, return_dtype=pl.Int64)
        > pl.col("against").replace_strict(order, return_dtype=pl.Int64),
        ~pl.col("test").is_in(["stepm", "cw"]),
    )
    benchmark = study.scoring.benchmark
    caption = (
        f"{comparison.label}: p-values against {benchmark}. StepM allows for trying many "
        "models, and Clark-West holds only for a model that nests the benchmark; both are "
        "one-sided."
    )
    versus = spread(paired.filter(against=benchmark), "p_value", "loss", "model")
    tables = [
        Table(f"tests+{comparison.slug}", caption, versus, p_values=True, folded=len(versus) > 15)
    ]
    for value, words in (("statistic", "statistics"), ("p_value", "p-values")):
        frame = spread(once, value, "loss", "model", "against")
        if len(frame) <= 200:  # the rest is in tests.csv
            tables.append(
                Table(
                    f"pair_{value}s+{comparison.slug}",
                    f"{comparison.label}: {words} of every pair.",
                    frame,
                    p_values=value == "p_value",
                    folded=True,
                )
            )
    return tables


def _regressions(study: StudyResults, comparison: Comparison, tests: pl.DataFrame) -> list[Table]:
    fitted = comparison.rows(study.table("regressions"))

    def outcome(test: str, label: str) -> pl.DataFrame:
        return tests.filter(test=test).select("model", pl.col("p_value").alias(label))

    single = (
        outcome("mz", "unbiased, p-value")
        .join(fitted.filter(test="mz"), on="model", how="left", maintain_order="left")
        .join(
            tests.filter(test="pt").select("model", "statistic", "p_value"),
            on="model",
            maintain_order="left",
        )
        .select(
            "model",
            "const",
            "se_const",
            "slope",
            "se_slope",
            "r_squared",
            "unbiased, p-value",
            pl.col("statistic").alias("PT"),
            pl.col("p_value").alias("PT p-value"),
        )
    )
    pairs = fitted.filter(test="encompassing").select(
        "model", "against", "^(se_)?(const|slope.*)$", "r_squared"
    )
    first = (
        f"{comparison.label}: Mincer-Zarnowitz regressions of the outcome on each forecast, with "
        "Newey-West errors, and the Pesaran-Timmermann test of direction."
    )
    second = (
        f"{comparison.label}: encompassing regressions. A slope of 0 adds nothing to the other "
        "model."
    )
    tables = [Table(f"regressions+{comparison.slug}", first, single)]
    return tables + [Table(f"encompassing+{comparison.slug}", second, pairs, folded=True)] * (
        len(pairs) <= 200
    )
