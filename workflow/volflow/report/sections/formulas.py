"""What genetic programming evolved: formulas, the features that they use, and convergence."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from volflow.report import style
from volflow.report.blocks import Block, Heading, Plot, Section, Table
from volflow.report.study import StudyResults

_LONGEST = 600  # characters of a formula on the page
_LAST_FITS = 3


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    for comparison in study.first_comparisons:
        for model in study.models:
            fits = study.fits(comparison, model)
            if (
                "best_formula" not in fits.columns
                or (fits := fits.drop_nulls("fitness")).is_empty()
            ):
                continue
            slug, place = (
                f"{comparison.asset}+{comparison.window}+{model}",
                f"{model} on {comparison.place}",
            )
            uses = fits.select(pl.col("^use_.*$").name.map(lambda name: name.removeprefix("use_")))
            shares = (
                uses.mean()
                .unpivot(variable_name="feature")
                .sort("value", descending=True, maintain_order=True)
            )
            caption = (
                "Left: the share of each fit's formulas that use a feature. Right: the best "
                "fitness by generation, where the mean scores 1; the band spans all fits."
            )
            draw = partial(_draw, fits, uses.select(shares["feature"].to_list()))
            height = max(2.8, 1.2 + 0.17 * len(shares))
            frame = shares.select(
                "feature", (100 * pl.col("value")).alias("formulas that use it, %")
            )
            blocks += [
                Heading(place),
                _formulas(slug, place, fits),
                Plot(
                    f"evolution+{slug}", f"Features and convergence: {place}", caption, draw, height
                ),
                Table(
                    f"feature_use+{slug}",
                    f"{place}: use of features, over all fits.",
                    frame,
                    folded=True,
                ),
            ]
    return Section("Formulas", blocks)


def _formulas(slug: str, place: str, fits: pl.DataFrame) -> Table:
    text = pl.col("best_formula")
    frame = fits.tail(_LAST_FITS).select(
        pl.col("train_end").alias("fitted to"),
        pl.when(text.str.len_chars() > _LONGEST)
        .then(text.str.head(_LONGEST) + " ...")
        .otherwise(text)
        .alias("formula"),
    )
    caption = (
        f"{place}: the best run's formula in the last fits. The fits file has them all in full."
    )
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
