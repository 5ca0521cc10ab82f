"""Each member's result in one figure, whose size does not grow with the members."""

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from volflow.report import style


def draw_ratios(models: list[str], shown: list[str], ratios: pl.DataFrame, figure: Figure) -> None:
    axes = figure.subplots()
    # A few wild members must not squeeze the rest into a line, so they are drawn at the edge.
    everyone = ratios.filter(pl.col("model").is_in(shown))["ratio"].to_numpy()
    low, high = np.quantile(np.append(everyone, 1.0), [0.1, 0.9])
    low, high = min(low - 2 * (high - low), 0.99), max(high + 2 * (high - low), 1.01)
    for row, model in enumerate(shown):
        values = ratios.filter(model=model)["ratio"].to_numpy()
        height = row + 0.6 * (np.arange(len(values)) * 0.618034 % 1 - 0.5)
        look = {"color": style.line(models.index(model))["color"], "linestyle": "none"}
        look |= {"markersize": 4 if len(values) < 200 else 2.5, "markeredgewidth": 0, "alpha": 0.6}
        inside = (values >= low) & (values <= high)
        axes.plot(values[inside], height[inside], "o", **look)
        for beyond, edge, mark in (values < low, low, "<"), (values > high, high, ">"):
            axes.plot(np.full(beyond.sum(), edge), height[beyond], mark, **look | {"markersize": 6})
        if len(values):
            middle = np.clip(np.median(values), low, high)
            axes.plot([middle] * 2, [row - 0.4, row + 0.4], color=style.INK, linewidth=2)
    axes.axvline(1, color=style.INK, linewidth=0.8)
    axes.set_yticks(range(len(shown)), shown)
    axes.set_ylim(len(shown) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    off_scale = (everyone < low).any() or (everyone > high).any()
    axes.set_xlabel("Ratio of losses" + " (a triangle lies beyond the edge)" * bool(off_scale))
