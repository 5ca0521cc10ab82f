"""A chart in its two forms: a figure for the files, and the data that the page's script draws."""

import base64
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from volflow.report import style
from volflow.report.blocks import Chart, Line, Panel, Plot

_FEW = 30  # days, each of which gets a dot
_DASHES = [[], [7, 4], [2, 3], [8, 3, 2, 3], [8, 2, 2, 2, 2, 2]]  # as in `style.line`


def as_plot(chart: Chart) -> Plot:
    height = 0.6 + (2.3 if len(chart.panels) == 1 else 1.7 * len(chart.panels))
    if len(labels := _labels(chart)) > 1:
        height += style.legend_height(labels)
    return Plot(chart.name, chart.title, chart.caption, partial(_draw, chart), height)


def _labels(chart: Chart) -> set[str]:
    return {line.label for panel in chart.panels for line in panel.lines if not line.hidden}


def _days(dates: ArrayLike) -> NDArray[np.datetime64]:
    return np.asarray(dates).astype("datetime64[D]")


def _draw(chart: Chart, figure: Figure) -> None:
    column = figure.subplots(len(chart.panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel in zip(column, chart.panels, strict=True):
        for line in panel.lines:
            if not line.hidden:
                _draw_line(axes, line)
        for level in panel.levels:
            axes.axhline(level, color=style.INK, linestyle="--", linewidth=0.7)
        axes.set(ylabel=panel.label, title=panel.title, ylim=panel.limits)
    if len(_labels(chart)) > 1:
        style.legend(figure, *column)


def _draw_line(axes: Axes, line: Line) -> None:
    days, values = _days(line.dates), np.asarray(line.values, float)
    look = {"color": style.GREY, "lw": 0.7} if line.colour is None else style.line(line.colour)
    if line.upper is not None:
        upper = np.asarray(line.upper, float)
        axes.fill_between(
            days, values, upper, color=look["color"], alpha=0.3, lw=0, label=line.label
        )
        return
    if line.points:
        look["linestyle"] = "none"
    marker = "o" if line.points or len(days) < _FEW else None
    axes.plot(days, values, label=line.label, marker=marker, markersize=3, **look)


def for_page(chart: Chart) -> dict[str, Any]:
    """Arrays are 32-bit numbers in base 64. Lines that share their days share one array."""
    days: dict[str, int] = {}

    def described(line: Line) -> dict[str, Any]:
        numbers = _days(line.dates).astype(np.int64)
        colour, dashes = style.GREY, _DASHES[0]
        if line.colour is not None:
            colour = style.line(line.colour)["color"]
            dashes = _DASHES[line.colour // len(style.COLOURS) % len(_DASHES)]
        return {
            "label": line.label,
            "days": days.setdefault(_packed(numbers), len(days)),
            "values": _packed(line.values),
            "upper": None if line.upper is None else _packed(line.upper),
            "colour": colour,
            "dashes": dashes,
            "backdrop": line.colour is None,
            "points": line.points,
            "hidden": line.hidden,
        }

    def panel_of(panel: Panel) -> dict[str, Any]:
        return {
            "label": ": ".join(filter(None, (panel.title, panel.label))),
            "lines": [described(line) for line in panel.lines if np.size(line.dates)],
            "levels": [float(level) for level in panel.levels],
            "limits": [
                float(e) if e is not None and np.isfinite(e) else None for e in panel.limits
            ],
        }

    panels = [panel for panel in map(panel_of, chart.panels) if panel["lines"]]
    return {"panels": panels, "days": list(days)}


def _packed(values: ArrayLike) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, float).astype("<f4").tobytes()).decode()
