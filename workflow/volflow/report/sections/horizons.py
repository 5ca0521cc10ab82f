"""Several horizons at a glance: one table of models by horizons, and the path of the forecasts."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from volflow.arrays import Floats
from volflow.report import style
from volflow.report.blocks import Plot, Table
from volflow.report.horizons import Standing, days
from volflow.report.units import Unit

_MOST_TESTED = 4  # horizons whose p-values still fit beside the ratios
_MOST_LINES = 6


def ranked(standings: Sequence[Standing]) -> list[str]:
    """The models by their mean rank."""
    places = pl.concat(each.table.select("model").with_row_index() for each in standings)
    means = places.group_by("model", maintain_order=True).mean()
    return means.sort("index", maintain_order=True)["model"].to_list()


def table(name: str, caption: str, standings: Sequence[Standing]) -> Table:
    """`caption` says what the ratios are of."""
    models, ratios, p_values, bold = ranked(standings), [], [], set()
    for horizon, rows, _ in standings:
        own = pl.DataFrame({"model": models}).join(rows, "model", "left", maintain_order="left")
        ratios.append(own["ratio"].alias(heading := days([horizon])))
        p_values.append(own["p_value"].alias(f"{heading}, p-value"))
        bold |= {(row, heading) for row, close in enumerate(own["close"]) if close}
    caption += " Bold: it cannot be told from the best at that horizon."
    if len(standings) <= _MOST_TESTED:
        caption += " The p-values are against the benchmark."
        ratios += p_values
    frame = pl.DataFrame([pl.Series("model", models), *ratios])
    return Table(f"horizons+{name}", caption, frame, bold)


def path(
    name: str,
    place: str,
    caption: str,
    horizons: Sequence[int],
    paths: Mapping[str, Floats],
    models: list[str],
    unit: Unit,
    recent: Floats | None = None,
) -> Iterator[Plot]:
    """`paths` has, best model first, a row for each horizon: the forecast, and two ends of a band.

    `recent` has the outcomes of the last days of data. All are daily values.
    """
    paths = {model: unit.of(own) for model, own in paths.items() if np.isfinite(own[:, 0]).any()}
    if len(paths) > _MOST_LINES:
        paths = dict(list(paths.items())[:_MOST_LINES])
        caption += f" Only the best {_MOST_LINES} models are drawn."
    if paths:
        past = None if recent is None else unit.of(recent)
        draw = partial(_draw, horizons, paths, models, unit.label, past)
        height = 3 + style.legend_height([*paths, "outcome", f"band of {next(iter(paths))}"])
        yield Plot(f"path+{name}", f"The days ahead: {place}", caption, draw, height)


def _draw(
    horizons: Sequence[int],
    paths: Mapping[str, Floats],
    models: list[str],
    label: str,
    recent: Floats | None,
    figure: Figure,
) -> None:
    axes = figure.subplots()
    if recent is not None:
        past = np.arange(1 - len(recent), 1)
        axes.plot(past, recent, color=style.GREY, marker="o", markersize=2, label="outcome")
        axes.axvline(0, color=style.INK, linewidth=0.6)
    for model, own in paths.items():
        look = style.line(models.index(model))
        axes.plot(horizons, own[:, 0], marker="o", markersize=4, lw=1.4, label=model, **look)
    best, own = next(iter(paths.items()))
    if np.isfinite(own[:, 1:]).any():
        band = {"color": style.line(models.index(best))["color"], "label": f"band of {best}"}
        axes.fill_between(horizons, own[:, 1], own[:, 2], alpha=0.15, lw=1, **band)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Days after the last day of data", ylabel=label)
    style.legend(figure, axes)
