"""How the fits went, and how their parameters moved over time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from volflow.evaluate.estimates import MEASURES, Estimates, estimates_of, side_by_side, terms_of
from volflow.report.blocks import Block, Chart, Fold, Heading, Line, Panel, Section, Table
from volflow.report.study import Comparison, StudyResults

_STATUSES = ("ok", "boundary", "not_converged", "failed")
_LEVELS = ("mu", "phi", "omega", "const", "omega_rm", "xi")  # in the table, but not drawn
_MOST_PANELS = 4
_MOST_OPEN = 4  # models side by side, in a table that is not folded


class _Drawn(NamedTuple):
    label: str
    values: pl.Expr
    marks: tuple[float, ...] = ()
    limit: float = np.inf  # the axis goes no further from zero than this


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    for comparison in study.first_comparisons:
        ranked = study.standings(comparison)["model"] if len(comparison.aligned.dates) else ()
        fits = {model: study.fits(comparison, model) for model in (*ranked, *study.models)}
        fits = {model: table for model, table in fits.items() if _estimated(table)}
        if fits:
            slug = f"{comparison.asset}+{comparison.window}"
            blocks += [
                Heading(comparison.place),
                *_last_fits(study, comparison, slug, fits),
                _statuses(study, comparison, slug, fits),
            ]
            charts = list(_plots(study, comparison, slug, fits))
            blocks += charts[:1]
            blocks += [Fold("More figures of the fits over time", charts[1:])] * bool(charts[1:])
    return Section("Parameters", blocks)


def _estimated(fits: pl.DataFrame) -> list[str]:
    columns = fits.columns
    return [name for name in columns if f"se_{name}" in columns]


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
    frame = pl.DataFrame(rows)
    shown, clean = frame.rename({"not_converged": "unconverged"}), frame["fits"].equals(frame["ok"])
    return Table(f"statuses+{slug}", caption, shown, folded=clean, csv=frame)


def _filtered(forecasts: pl.DataFrame) -> int:
    return forecasts.filter(status="filtered").n_unique(["train_start", "train_end"])


def _last_fits(
    study: StudyResults, comparison: Comparison, slug: str, fits: Mapping[str, pl.DataFrame]
) -> Iterator[Table]:
    daily = study.daily(comparison.asset)
    models: dict[str, Estimates] = {}
    rows = []
    for model, table in fits.items():
        if (last := table.row(-1, named=True))["status"] != "failed":
            measure = study.run_notes(comparison, model)["model"].get("measure") or "return"
            days = daily["date"].is_between(last["train_start"], last["train_end"])
            days &= daily["return"].is_not_null() & daily[measure].is_not_null()
            models[model] = own = estimates_of(last, int(days.sum()))
            if "loglik" not in own.measures:  # its rows need not be the days with a return
                del own.measures["days"]
            rows += [(model, last["train_end"], n, v, own.errors[n]) for n, v in own.params.items()]
            if "rules" in last:  # they have a section of their own
                own.params.clear()
    if not models:
        return
    schema = {"model": pl.String, "fitted to": pl.Date, "parameter": pl.String}
    schema |= {"estimate": pl.Float64, "standard error": pl.Float64}
    each = pl.DataFrame(rows, schema, orient="row").fill_nan(None)
    each = each.with_columns((pl.col("estimate") / pl.col("standard error")).alias("t-ratio"))
    note = (
        " Each estimate has its standard error in "
        "round brackets, unless it is on a bound, and its p-value in square ones. A lower AIC or "
        "BIC is better, among fits of the same days. The half-life is the time in which half of a "
        "shock to the variance fades."
    )
    for name, likely in (("models", True), ("regressions", False)):
        if alike := {m: own for m, own in models.items() if ("loglik" in own.measures) == likely}:
            title = (
                f"{comparison.place}: the last fit of each {'model' if likely else 'regression'}."
            )
            frame, csv = _in_words(alike), side_by_side(alike)
            large = len(alike) > _MOST_OPEN or len(frame) > 4 * _MOST_OPEN
            yield Table(f"last_{name}+{slug}", title + note, frame, folded=large, csv=csv)
    caption = f"{comparison.place}: the same estimates with their t-ratios, one a row."
    yield Table(f"parameters+{slug}", caption, each, folded=True, mixed=True)


def _in_words(models: Mapping[str, Estimates]) -> pl.DataFrame:
    """One column a model, since three each would not fit a page."""
    params, measures = terms_of(models)
    columns = {
        model: [" ".join(own.cells(name)).strip() for name in params]
        + [own.measure(name) for name in measures]
        for model, own in models.items()
    }
    return pl.DataFrame(
        {"parameter or measure": params + [MEASURES[n] for n in measures]} | columns
    )


def _plots(
    study: StudyResults, comparison: Comparison, slug: str, fits: Mapping[str, pl.DataFrame]
) -> Iterator[Chart]:
    """One set of figures for each kind of model, best first, so that like is drawn with like."""
    kinds: dict[str, dict[str, pl.DataFrame]] = defaultdict(dict)
    for model, table in fits.items():
        # Where a fit chooses its own rules or terms, those of one fit are not the next one's.
        if len(table) > 1 and not {"rules", "selected"} & set(table.columns):
            kinds[study.run_notes(comparison, model)["model"]["kind"]][model] = table
    for kind, tables in kinds.items():
        columns = {name for table in tables.values() for name in table.columns}
        names = dict.fromkeys(name for table in tables.values() for name in _estimated(table))
        drawn = [name for name in names if name not in _LEVELS][:_MOST_PANELS]
        estimates = [_Drawn(name, pl.col(name)) for name in drawn]
        ratios = [
            _Drawn(f"t-ratio of {n}", pl.col(n) / pl.col(f"se_{n}"), (1.96,), 100) for n in drawn
        ]
        moments = [
            _Drawn(label, pl.col(name), (1.0,), 2)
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
            if panels and (name == "estimates" or len(kinds) == 1):  # a page stays short
                yield Chart(
                    f"{name}+{slug}+{kind}",
                    f"{title} of {kind}: {comparison.place}",
                    caption,
                    [_panel(study, tables, each) for each in panels],
                )


def _panel(study: StudyResults, fits: Mapping[str, pl.DataFrame], drawn: _Drawn) -> Panel:
    lines = [
        Line(model, table["train_end"], table.select(drawn.values).to_series(), index)
        for index, model in enumerate(study.palette)
        if (table := fits.get(model)) is not None
        if set(drawn.values.meta.root_names()) <= set(table.columns)
    ]
    values = np.concatenate([np.asarray(line.values, float) for line in lines])
    low, high = (
        side * drawn.limit if (side * values > drawn.limit).any() else None for side in (-1, 1)
    )
    return Panel(drawn.label, lines, drawn.marks, (low, high))
