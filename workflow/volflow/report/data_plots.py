"""Figures of one asset's prices and realised measures."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from volflow.evaluate.descriptive import autocorrelations
from volflow.report import style
from volflow.report.blocks import Plot

_LAGS = 100


def plots(
    asset: str, label: str, daily: pl.DataFrame, notes: Mapping[str, Any], year: float
) -> Iterator[Plot]:
    present = {name for name in daily.columns if daily[name].is_not_null().any()}
    steps = [
        found[1] for name in daily.columns if (found := re.fullmatch(r"max_return_(.+)", name))
    ]
    if shown := [name for name in ("close", "return") if name in present]:
        caption = "The close and its daily return." if "close" in shown else "The daily return."
        if steps:
            caption += " Below, the range of each day's intraday returns."
        draw = partial(_prices, daily, shown, steps[:2])
        height = 0.7 + 1.6 * len(shown + steps[:2])
        yield Plot(f"prices+{asset}", f"Prices and returns: {label}", caption, draw, height)
    if "rv" in present:
        names = [f"rv_{step}" for step in steps] or ["rv"]
        caption = "The square root of RV, and RV's autocorrelation; the band is 95% for no memory."
        yield Plot(
            f"rv+{asset}", f"Realised variance: {label}", caption, partial(_rv, daily, names, year)
        )
    if "iv" in present:
        caption = "The annualised implied volatility, over each day's realised one if there is any."
        draw = partial(_implied, daily, "rv" in present, year)
        yield Plot(f"iv+{asset}", f"Implied volatility: {label}", caption, draw, 2.8)
    if (intraday := notes.get("intraday", {})).get("signature"):
        caption = (
            "Left: the mean RV at each sampling step. A rise toward short steps is microstructure "
            "noise. Right: the volatility of each interval, over full days."
        )
        title = f"Signature plot and intraday pattern: {label}"
        yield Plot(f"intraday+{asset}", title, caption, partial(_intraday, daily, intraday, year))


def _marker(points: int) -> str | None:
    return "o" if points < 30 else None


def _prices(daily: pl.DataFrame, shown: Sequence[str], steps: list[str], figure: Figure) -> None:
    column, dates = (
        figure.subplots(len(shown) + len(steps), sharex=True, squeeze=False)[:, 0],
        daily["date"].to_numpy(),
    )
    for axes, name in zip(column, shown, strict=False):
        factor, label = (1, "Close, as quoted") if name == "close" else (100, "Return, % a day")
        axes.plot(
            dates,
            factor * daily[name].to_numpy(),
            lw=0.6,
            marker=_marker(len(dates)),
            **style.line(0),
        )
        axes.set_ylabel(label)
    for axes, step in zip(column[len(shown) :], steps, strict=True):
        low, high = (100 * daily[f"{end}_return_{step}"].to_numpy() for end in ("min", "max"))
        axes.vlines(dates, low, high, lw=0.7, color=style.COLOURS[0])
        axes.set_ylabel(f"{step} returns, %")


def _rv(daily: pl.DataFrame, names: list[str], year: float, figure: Figure) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[2, 1])
    for index, name in enumerate(names):
        look = style.line(index) | {"marker": _marker(len(daily)), "zorder": 3 - index / 10}
        left.plot(
            daily["date"].to_numpy(),
            style.annualised(daily[name].to_numpy(), year),
            lw=0.7,
            label=name,
            **look,
        )
        values = daily[name].drop_nulls().to_numpy()
        if len(values) > 7 and np.ptp(values):
            lags = min(_LAGS, len(values) // 4)
            right.plot(np.arange(1, lags + 1), autocorrelations(values, lags), **look)
    band = 1.96 / np.sqrt(daily["rv"].count())
    right.axhspan(-band, band, color=style.GREY, alpha=0.4, lw=0)
    left.set(ylabel=style.volatility_label(year), ylim=(0, None))
    right.set(xlabel="Lag, days", ylabel="Autocorrelation")
    left.legend(loc="upper left")


def _implied(daily: pl.DataFrame, with_rv: bool, year: float, figure: Figure) -> None:
    axes, dates = figure.subplots(), daily["date"].to_numpy()
    if with_rv:
        realised = style.annualised(daily["rv"].to_numpy(), year)
        axes.plot(dates, realised, lw=0.7, color=style.GREY, label="rv")
    known = daily.drop_nulls("iv")
    look = style.line(0) | {"marker": _marker(len(known))}
    axes.plot(known["date"].to_numpy(), 100 * known["iv"].to_numpy(), label="iv", **look)
    axes.set(ylabel=style.volatility_label(year), ylim=(0, None))
    style.legend(figure, axes)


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
