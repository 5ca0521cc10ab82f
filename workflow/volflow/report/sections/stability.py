"""When a lead held: the fluctuation test, and the study's named periods."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from volflow.arrays import Floats
from volflow.evaluate.breakdown import Dates
from volflow.evaluate.fluctuation import SHARE, Fluctuation, fluctuations
from volflow.evaluate.losses import daily_losses
from volflow.report import style
from volflow.report.blocks import Block, Caution, Plot, Section, Table, Text
from volflow.report.inputs import in_words
from volflow.report.study import Comparison, StudyResults, ahead

_MOST_LINES, _MOST_PANELS, _MOST_OPEN = 4, 3, 12


class Losses(NamedTuple):
    horizon: int
    dates: Dates
    models: Mapping[str, Floats]
    """Each day's loss, best model first."""


_Panel = tuple[Losses, dict[str, Fluctuation]]


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    for contest in study.drawn_contests:
        first, loss = contest[0], study.main_loss(contest[0])
        name, rows = f"{first.asset}+{first.window}", study.rows(contest, "losses_by_period")
        if len(rows):
            rows = rows.filter(loss=loss).with_columns(
                ratio=1 + pl.col("change"),
                p_value="dm_hac_p_value",
                close=pl.col("mcs_p_value").is_not_null() & pl.col("included"),
            )
        blocks += periods(study, name, first.place, loss, rows)
        blocks += moving(study, name, first.place, loss, [_losses(study, each) for each in contest])
    return Section("Over time", blocks)


def _losses(study: StudyResults, comparison: Comparison) -> Losses:
    aligned, models = comparison.aligned, study.standings(comparison)["model"].to_list()
    forecasts = np.array([aligned.forecasts[model] for model in models])
    daily = daily_losses(forecasts, aligned.outcome, study.scoring.scale, aligned.signed)
    own = dict(zip(models, daily[study.main_loss(comparison)], strict=True))
    return Losses(comparison.horizon, aligned.dates.to_numpy(), own)


def periods(
    study: StudyResults, name: str, place: str, loss: str, rows: pl.DataFrame
) -> Iterator[Block]:
    """`rows` has `period`, `horizon`, `model`, `n`, `ratio`, `p_value` and `close`."""
    named = study.scoring.periods
    if empty := [each for each in named if rows.is_empty() or each not in rows["period"]]:
        yield Caution(f"{place}: no scored day lies in {in_words(empty)}. Check `periods`.")
    if rows.is_empty():
        return
    order = pl.col("period").replace_strict(list(named), range(len(named)))
    rows = rows.sort(order, "horizon", maintain_order=True)
    dates = "; ".join(f"{each} is {first} to {last}" for each, (first, last) in named.items())
    # A model's name holds no space, so it cannot clash with these headings.
    keys = {"period": "named period", "horizon": "days ahead", "n": "days scored"}
    ratios, close, p_values = (
        rows.rename(keys).pivot("model", index=list(keys.values()), values=values)
        for values in ("ratio", "close", "p_value")
    )
    bold = {(at, m) for m in close.columns[len(keys) :] for at, yes in enumerate(close[m]) if yes}
    caption = (
        f"{place}: {loss.upper()} in each named period, as a ratio to that of "
        f"{study.scoring.benchmark} ({dates}). Bold: it cannot be told from the best. A row with "
        "no bold is too short to tell."
    )
    yield Table(f"periods+{name}", caption, ratios, bold)
    caption = f"{place}: p-values against {study.scoring.benchmark} in each named period."
    frame = p_values.drop(str(study.scoring.benchmark), strict=False)
    yield Table(f"periods_p_values+{name}", caption, frame, p_values=True, folded=True)


def moving(
    study: StudyResults, name: str, place: str, loss: str, series: Sequence[Losses]
) -> Iterator[Block]:
    """The fluctuation test of each model against the benchmark."""
    benchmark, panels = str(study.scoring.benchmark), list[_Panel]()
    for each in series:
        if benchmark in each.models and (rivals := [m for m in each.models if m != benchmark]):
            leads = np.array([each.models[benchmark] - each.models[model] for model in rivals])
            panels.append((each, dict(zip(rivals, fluctuations(leads, each.horizon), strict=True))))
    told = [panel for panel in panels if any(own.critical for own in panel[1].values())]
    if not told:
        for _, found in panels[:1]:
            reason = next(iter(found.values())).result.reason
            yield Text(f"{place}: the fluctuation test cannot tell when a lead held: {reason}.")
        return
    if len(told) > _MOST_PANELS:
        told = [told[0], told[len(told) // 2], told[-1]]
    shown = [m for m, own in told[0][1].items() if own.critical][:_MOST_LINES]
    caption = (
        f"Each model's lead over {benchmark} in a moving window of {SHARE:.0%} of the days, drawn "
        "at the window's middle. Above the grey band it is significantly ahead, and below it "
        "behind. A model that is as good at all times leaves the band in 5% of samples."
    )
    if len(told[0][1]) > _MOST_LINES:
        caption += f" Only the best {_MOST_LINES} rivals are drawn."
    title = f"Giacomini-Rossi fluctuation test, {loss.upper()}: {place}"
    height = 1 + 1.5 * len(told) + style.legend_height(shown)
    yield Plot(f"fluctuation+{name}", title, caption, partial(_draw, study, shown, told), height)
    yield _table(name, f"{place}: the fluctuation test against {benchmark}", panels)


def _table(name: str, caption: str, panels: Sequence[_Panel]) -> Table:
    rows: list[tuple[object, ...]] = []
    for (horizon, dates, _), found in panels:
        for model, (result, path, critical) in found.items():
            if path is None or critical is None:
                rows.append((model, horizon, None, None, None, result.reason))
                continue
            shares = (round(100 * np.mean(side * path > critical)) for side in (1, -1))
            first, last = dates[path.argmax()], dates[path.argmax() - len(path)]
            rows.append((model, horizon, result.p_value, *shares, f"{first} to {last}"))
    headings = "model", "horizon", "p-value", "ahead, %", "behind, %", "its best window"
    caption += ", and the share of windows in which each model is significantly ahead or behind."
    frame = pl.DataFrame(rows, headings, orient="row", infer_schema_length=None)
    return Table(f"fluctuation+{name}", caption, frame, folded=len(rows) > _MOST_OPEN)


def _draw(study: StudyResults, shown: list[str], panels: Sequence[_Panel], figure: Figure) -> None:
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, ((horizon, dates, _), found) in zip(column, panels, strict=True):
        axes.axhspan(-1, 1, color=style.GREY, alpha=0.3, linewidth=0)
        axes.axhline(0, color=style.INK, linewidth=0.6)
        for model in (each for each in shown if each in found):
            _, path, critical = found[model]
            if path is not None and critical:
                middles = dates[(len(dates) - len(path)) // 2 :][: len(path)]
                look = style.line(study.models.index(model))
                axes.plot(middles, path / critical, label=model, **look)
        axes.set(title=ahead(horizon, study.scoring.span), ylabel="Lead / critical value")
    style.legend(figure, column[0])
