"""Figures of one asset's prices and realised measures."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volflow.evaluate.descriptive import autocorrelations
from volflow.report import style
from volflow.report.blocks import Chart, Line, Panel, Plot

_LAGS = 100


def plots(
    asset: str, label: str, daily: pl.DataFrame, notes: Mapping[str, Any], year: float
) -> Iterator[Chart | Plot]:
    present = {name for name in daily.columns if daily[name].is_not_null().any()}
    steps = [
        found[1] for name in daily.columns if (found := re.fullmatch(r"max_return_(.+)", name))
    ]
    if panels := list(_prices(daily, present, steps[:2])):
        yield Chart(f"prices+{asset}", f"Prices and returns: {label}", "", panels)
    if "rv" in present:
        yield from _realised(asset, label, daily, [f"rv_{step}" for step in steps] or ["rv"], year)
    if "iv" in present:
        known = daily.drop_nulls("iv")
        lines = [Line("implied", known["date"], 100 * known["iv"], 0)]
        if "rv" in present:
            realised = style.annualised(daily["rv"].to_numpy(), year)
            lines.insert(0, Line("realised", daily["date"], realised))
        panel = Panel(style.volatility_label(year), lines, limits=(0, None))
        yield Chart(f"iv+{asset}", f"Implied volatility: {label}", "", [panel])
    if (intraday := notes.get("intraday", {})).get("signature"):
        caption = (
            "Left: the mean realised variance at each sampling step. A rise toward short steps "
            "is microstructure noise. Right: the volatility of each interval, over full days."
        )
        title = f"Signature plot and intraday pattern: {label}"
        yield Plot(f"intraday+{asset}", title, caption, partial(_intraday, daily, intraday, year))


def _prices(daily: pl.DataFrame, present: set[str], steps: list[str]) -> Iterator[Panel]:
    for name, factor, label in ("close", 1, "Close, as quoted"), ("return", 100, "Return, % a day"):
        if name in present:
            yield Panel(label, [Line("", daily["date"], factor * daily[name], 0)])
    for step in steps:
        lines = [
            Line(label, daily["date"], 100 * daily[f"{end}_return_{step}"], colour)
            for label, end, colour in (("the day's lowest", "min", 1), ("its highest", "max", 2))
        ]
        yield Panel(f"{step} returns, %", lines[::-1])


def _realised(
    asset: str, label: str, daily: pl.DataFrame, names: list[str], year: float
) -> Iterator[Chart]:
    series, memory = [], []
    for index, name in reversed(list(enumerate(names))):
        volatility = style.annualised(daily[name].to_numpy(), year)
        series.append(Line(name, daily["date"], volatility, index))
        values = daily[name].drop_nulls().to_numpy()
        if len(values) > 7 and np.ptp(values):
            lags = min(_LAGS, len(values) // 4)
            memory.append(Line(name, range(1, lags + 1), autocorrelations(values, lags), index))
    panel = Panel(style.volatility_label(year), series, limits=(0, None))
    yield Chart(f"rv+{asset}", f"Realised volatility: {label}", "", [panel])
    if memory:
        band = 1.96 / np.sqrt(daily["rv"].count())
        title, panel = (
            "The memory of realised variance",
            Panel("Autocorrelation", memory, (-band, band)),
        )
        caption = "A series with no memory stays between the dashed lines at 95% of lags."
        yield Chart(f"rv_memory+{asset}", f"{title}: {label}", caption, [panel], "Lag, days")


def _intraday(
    daily: pl.DataFrame, intraday: Mapping[str, Any], year: float, figure: Figure
) -> None:
    left: Axes
    left, right = figure.subplots(1, 2)
    seconds, means = np.array(intraday["signature"]).T
    left.semilogx(
        seconds,
        style.annualised(means, year),
        marker="o",
        markersize=3,
        label="RV",
        **style.line(0),
    )
    if len(kernel := daily["rk"].drop_nulls().to_numpy()):
        level = style.annualised(kernel.mean(keepdims=True), year)[0]
        left.axhline(level, color=style.INK, linestyle="--", label="realised kernel")
    marked = seconds[np.diff(np.log(seconds), append=np.inf) > 0.5]  # closer labels would touch
    left.set_xticks(marked, [f"{s / 60:g}m" if s >= 60 else f"{s:g}s" for s in marked])
    left.minorticks_off()
    left.set(
        xlabel="Sampling step",
        ylabel=style.volatility_label(year),
        ylim=(0, 1.1 * left.get_ylim()[1]),
    )
    left.legend(loc="lower left")
    pattern = np.array(intraday["pattern"])
    hours = np.arange(len(pattern) + 1) * intraday["pattern_seconds"] / 3600
    right.stairs(100 * np.sqrt(pattern), hours, color=style.COLOURS[0], baseline=None)
    right.set(xlabel="Hours since the open", ylabel="Volatility, % per interval", ylim=(0, None))
