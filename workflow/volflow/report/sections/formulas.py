"""What genetic programming evolved, from which features and how fast; and LIQ-GARCH's fits."""

import textwrap
from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from volflow.config.features import parse
from volflow.models.shared.features import evaluate
from volflow.report import style
from volflow.report.blocks import Block, Chart, Fold, Heading, Line, Panel, Plot, Section, Table
from volflow.report.study import StudyResults

_LONGEST = 1200  # characters of a formula on the page
_LAST_FITS = 3
_MOST_PANELS = 21
_CLASSICAL = {
    "train_end": "fitted to",
    "a0": "a0",
    "a1": "a1",
    "t_a1": "t of a1",
    "a2": "a2",
    "t_a2": "t of a2",
    "f_value": "F",
    "r_squared": "R-squared",
}


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    drawn = set()
    for comparison in study.first_comparisons:
        for model in study.models:
            fits = study.fits(comparison, model)
            slug = f"{comparison.asset}+{comparison.window}+{model}"
            place = f"{model} on {comparison.place}"
            if "f_value" in fits.columns:
                blocks.append(_regression(slug, place, fits))
            if "best_formula" in fits.columns and len(fits := fits.drop_nulls("fitness")):
                blocks += _evolved(slug, place, fits)
                if (comparison.asset, model) not in drawn:
                    drawn.add((comparison.asset, model))
                    blocks += _features(study, comparison.asset, model, fits)
    return Section("Formulas", blocks)


def _regression(slug: str, place: str, fits: pl.DataFrame) -> Table:
    frame = fits.tail(25).select(*_CLASSICAL).rename(_CLASSICAL)
    caption = (
        f"{place}: the last fits, with classical t and F values. These assume errors of constant "
        "variance, and are far too large for volatility. White's are under Parameters."
    )
    return Table(f"classical+{slug}", caption, frame, folded=len(frame) > 3)


def _uses(fits: pl.DataFrame) -> pl.DataFrame:
    return fits.select(pl.col("^use_.*$").name.map(lambda name: name.removeprefix("use_")))


def _evolved(slug: str, place: str, fits: pl.DataFrame) -> list[Block]:
    uses = _uses(fits)
    shares = uses.mean().unpivot(variable_name="feature")
    shares = shares.sort("value", descending=True, maintain_order=True)
    caption = (
        "Left: the share of each fit's formulas that use a feature. Right: the best "
        "fitness by generation, where the mean scores 1; the band spans all fits."
    )
    if "terms" in fits.columns:
        caption += " This counts the evolved trees only: the regression has every feature."
    draw = partial(_draw, fits, uses.select(shares["feature"].to_list()))
    height = max(2.8, 1.2 + 0.17 * len(shares))
    frame = shares.select("feature", (100 * pl.col("value")).alias("formulas that use it, %"))
    return [
        Heading(place),
        _formulas(slug, place, fits),
        *([_front(slug, place, fits)] if "front_held_out" in fits.columns else []),
        Plot(f"evolution+{slug}", f"Features and convergence: {place}", caption, draw, height),
        Table(
            f"feature_use+{slug}",
            f"{place}: the use of features, over all fits.",
            frame,
            folded=True,
        ),
    ]


def _front(slug: str, place: str, fits: pl.DataFrame) -> Chart:
    lines = []
    for index, rows in enumerate(("searched", "held out")):
        change = 100 * (fits[f"front_{rows.replace(' ', '_')}"].to_numpy() - 1)
        nodes, (low, high) = range(change.shape[1]), np.quantile(change, [0.25, 0.75], axis=0)
        lines.append(Line(f"rows {rows}", nodes, low, index, upper=high))
        lines.append(Line(f"rows {rows}", nodes, change.mean(axis=0), index))
    caption = (
        "What the best tree up to each size adds to the regression, as a mean over runs and fits; "
        "bands hold half of the fits. A gain that does not show on held-out rows is overfitting."
    )
    panel, along = Panel("Change in squared error, %", lines), "Most nodes in the tree"
    return Chart(f"front+{slug}", f"Size against error: {place}", caption, [panel], along)


def _features(study: StudyResults, asset: str, model: str, fits: pl.DataFrame) -> list[Block]:
    daily = study.daily(asset)
    texts = [text for text in _uses(fits).columns if {*parse(text).columns} <= {*daily.columns}]
    texts = [t for t in texts if parse(t).operation != "lag"][:_MOST_PANELS]
    if not texts:
        return []
    title = f"The features of {model}: {study.asset_label(asset)}"
    caption = "What the search could choose from, in decimal units. Lags are not drawn."
    panels = []
    for text in texts:
        with np.errstate(all="ignore"):
            values = evaluate(parse(text), lambda n: daily[n].cast(pl.Float64).to_numpy()[None])[0]
        line = Line("", daily["date"], values, 0)
        panels.append(Panel("", [line], title=textwrap.shorten(text, 32)))
    chart = Chart(f"features+{asset}+{model}", title, caption, panels, small=True)
    return [Fold(f"The features of {model}, day by day", [chart])]


def _formulas(slug: str, place: str, fits: pl.DataFrame) -> Table:
    text = pl.col("best_formula")
    frame = fits.tail(_LAST_FITS).select(
        pl.col("train_end").alias("fitted to"),
        pl.when(text.str.len_chars() > _LONGEST)
        .then(text.str.head(_LONGEST) + " ...")
        .otherwise(text)
        .alias("formula"),
    )
    whose = "the" if "terms" in fits.columns else "the best run's"
    caption = f"{place}: {whose} formula in the last fits. The fits file has them all in full."
    if "missing" in fits.columns and fits["missing"][-1]:
        caption += f" Features that this asset lacks: {fits['missing'][-1]}."
    return Table(f"formulas+{slug}", caption, frame)


def _draw(fits: pl.DataFrame, uses: pl.DataFrame, figure: Figure) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[3, 1.4])
    shares = 100 * uses.to_numpy().T
    cells = left.imshow(shares, aspect="auto", cmap="Blues", vmin=0, vmax=100, interpolation="none")
    marked = np.arange(0, len(fits), -(-len(fits) // 4))
    left.set_xticks(marked, [str(day) for day in fits["train_end"].gather(marked)])
    left.set_yticks(range(uses.width), uses.columns)
    left.set_xlabel("Last day of the window")
    left.grid(False)
    figure.colorbar(cells, ax=left, label="Formulas, %")
    paths = fits["convergence"].to_numpy()
    paths = np.where(np.isfinite(paths), paths, np.nan)
    low, middle, high = np.quantile(paths, [0, 0.5, 1], axis=0)
    right.fill_between(np.arange(len(middle)), low, high, color=style.GREY, alpha=0.5, lw=0)
    right.plot(middle, color=style.INK)
    right.set(xlabel="Generation", ylabel="Fitness")
