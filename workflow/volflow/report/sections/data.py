"""What each asset's data looks like."""

from functools import partial

import polars as pl
from matplotlib.figure import Figure

from volflow.report import style
from volflow.report.blocks import Block, Caution, Heading, Plot, Section
from volflow.report.study import StudyResults


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    for asset in study.assets:
        label, daily = study.asset_label(asset), study.daily(asset)
        blocks += [Heading(label), *map(Caution, study.daily_notes(asset).get("warnings", ()))]
        shown = [name for name in ("close", "return") if daily[name].is_not_null().any()]
        if shown:
            caption = f"{len(daily):,} days from {daily['date'][0]} to {daily['date'][-1]}."
            draw = partial(_draw, daily, shown)
            blocks.append(Plot(f"prices+{asset}", f"Prices and returns: {label}", caption, draw, 4))
    return Section("Data", blocks)


def _draw(daily: pl.DataFrame, shown: list[str], figure: Figure) -> None:
    column = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(column, shown, strict=True):
        factor, label = (1, "Close, as quoted") if name == "close" else (100, "Return, % a day")
        axes.plot(
            daily["date"].to_numpy(), factor * daily[name].to_numpy(), lw=0.6, **style.line(0)
        )
        axes.set_ylabel(label)
