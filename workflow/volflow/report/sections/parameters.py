"""How the fits went, and how their parameters moved over time."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from volflow.report import style
from volflow.report.blocks import Block, Heading, Plot, Section, Table
from volflow.report.study import Comparison, StudyResults

_STATUSES = ("ok", "boundary", "not_converged", "failed")
_LEVELS = ("mu", "phi", "omega", "const", "omega_rm", "xi")  # in the table, but not drawn
_MOST_PANELS = 4


@dataclass(frozen=True)
class _Panel:
    label: str
    values: pl.Expr
    marks: tuple[float, ...] = ()
    limit: float | None = None  # the axis goes no further from zero than this


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    for comparison in study.first_comparisons:
        fits = {model: study.fits(comparison, model) for model in study.models}
        fits = {model: table for model, table in fits.items() if _estimated(table)}
        if fits:
            slug = f"{comparison.asset}+{comparison.window}"
            blocks += [
                Heading(comparison.place),
                _statuses(study, comparison, slug, fits),
                _last_fit(comparison, slug, fits),
            ]
            blocks += _plots(study, comparison, slug, fits)
    return Section("Parameters", blocks)


def _estimated(fits: pl.DataFrame) -> list[str]:
    return [name for name in fits.columns if f"se_{name}" in fits.columns]


def _statuses(
    study: StudyResults, comparison: Comparison, slug: str, fits: Mapping[str, pl.DataFrame]
) -> Table:
    rows = [
        {"model": model, "fits": len(table)}
        | {status: (table["status"] == status).sum() for status in _STATUSES}
        | {"with filtered forecasts": _filtered(study.forecasts(comparison, model))}
        for model, table in fits.items()
    ]
    caption = (
        f"{comparison.place}: fits by status. A boundary fit has a parameter at its limit, "
        "which may be harmless or a sign of collapse. Whatever its status, distrust a fit whose "
        "forecasts the safeguard had to filter."
    )
    return Table(f"statuses+{slug}", caption, pl.DataFrame(rows))


def _filtered(forecasts: pl.DataFrame) -> int:
    return forecasts.filter(status="filtered").n_unique(["train_start", "train_end"])


def _last_fit(comparison: Comparison, slug: str, fits: Mapping[str, pl.DataFrame]) -> Table:
    rows = [
        (model, last["train_end"], name, last[name], last[f"se_{name}"])
        for model, table in fits.items()
        for last in table.tail(1).to_dicts()
        for name in _estimated(table)
        if last[name] is not None
    ]
    schema = {"model": pl.String, "fitted to": pl.Date, "parameter": pl.String}
    schema |= {"estimate": pl.Float64, "standard error": pl.Float64}
    frame = pl.DataFrame(rows, schema, orient="row")
    frame = frame.with_columns((pl.col("estimate") / pl.col("standard error")).alias("t-ratio"))
    caption = (
        f"{comparison.place}: the last fit of each model. A parameter on a bound has no standard "
        "error."
    )
    return Table(f"parameters+{slug}", caption, frame, folded=len(frame) > 12)


def _plots(
    study: StudyResults, comparison: Comparison, slug: str, fits: Mapping[str, pl.DataFrame]
) -> Iterator[Plot]:
    """One set of figures per kind of model, so that like is drawn with like."""
    kinds: dict[str, dict[str, pl.DataFrame]] = defaultdict(dict)
    for model, table in fits.items():
        # Where a fit chooses its own rules or terms, those of one fit are not the next one's.
        if len(table) > 1 and not {"rules", "selected"} & set(table.columns):
            kinds[study.run_notes(comparison, model)["model"]["kind"]][model] = table
    for kind, tables in kinds.items():
        columns = {name for table in tables.values() for name in table.columns}
        names = dict.fromkeys(name for table in tables.values() for name in _estimated(table))
        drawn = [name for name in names if name not in _LEVELS][:_MOST_PANELS]
        estimates = [_Panel(name, pl.col(name)) for name in drawn]
        ratios = [
            _Panel(f"t-ratio of {n}", pl.col(n) / pl.col(f"se_{n}"), (1.96,), 100) for n in drawn
        ]
        moments = [
            _Panel(label, pl.col(name), (1.0,), 2)
            for name, label in (
                ("persistence", "second moment"),
                ("fourth_moment", "fourth moment"),
            )
            if name in columns
        ]
        for name, title, panels, caption in (
            (
                "estimates",
                "Estimates",
                estimates,
                "Each fit is drawn at the last day of its window.",
            ),
            (
                "t_ratios",
                "t-ratios",
                ratios,
                "From robust standard errors; the dashed line is 1.96. Gaps are fits on a bound, "
                "and values beyond 100 lie off the scale.",
            ),
            (
                "moments",
                "Moment conditions",
                moments,
                "The moment exists where the line is below 1. For normal GARCH the conditions are "
                "alpha + beta and 3 alpha^2 + 2 alpha beta + beta^2.",
            ),
        ):
            if panels and (name == "estimates" or len(kinds) == 1):  # keeps a wide aligned short
                height = 0.6 + 1.3 * len(panels) + style.legend_height(tables)
                draw = partial(_draw, study, tables, panels)
                yield Plot(
                    f"{name}+{slug}+{kind}",
                    f"{title} of {kind}: {comparison.place}",
                    caption,
                    draw,
                    height,
                )


def _draw(
    study: StudyResults, fits: Mapping[str, pl.DataFrame], panels: list[_Panel], figure: Figure
) -> None:
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(column, panels, strict=True):
        for model, table in fits.items():
            present = set(panel.values.meta.root_names()) <= set(table.columns)
            values = (
                table.select(panel.values).to_series().to_numpy()
                if present
                else np.full(len(table), np.nan)
            )
            look = style.line(study.models.index(model))
            axes.plot(
                table["train_end"].to_numpy(),
                values,
                label=model,
                marker="." if len(table) < 60 else None,
                **look,
            )
        for mark in panel.marks:
            axes.axhline(mark, color=style.INK, linestyle="--", linewidth=0.7)
        if panel.limit:
            low, high = np.clip(axes.dataLim.intervaly, -panel.limit, panel.limit)
            margin = 0.05 * (high - low) or 0.05
            axes.set_ylim(low - margin, high + margin)
        axes.set_ylabel(textwrap.fill(panel.label, 18))
    style.legend(figure, column[0])
