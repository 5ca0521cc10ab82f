"""A universe's answer, in a number of rows and figures that does not grow with its members."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from volflow import storage
from volflow.report import style
from volflow.report.blocks import Block, Caution, Heading, Plot, Section, Table, Text
from volflow.report.sections.provenance import inline, made_with
from volflow.report.study import MOST_DRAWN
from volflow.report.universe import Pooled, UniverseResults

_MOST_ROWS = 40


def build(universe: UniverseResults, *, traded: bool) -> Section:
    blocks: list[Block] = [Caution(text) for text in universe.cautions()]
    for index, pooled in enumerate(universe.comparisons):
        blocks += [Heading(pooled.label), Text(pooled.verdict()), *map(Caution, pooled.cautions())]
        if pooled.facts["members"]:
            blocks.append(_standings(pooled))
            blocks += _details(pooled) if index < MOST_DRAWN else ()
    if traded:
        blocks.append(_trading(universe))
    blocks += _left_out(universe)
    return Section(f"Across {universe.name}", blocks)


def _standings(pooled: Pooled) -> Table:
    scoring = pooled.universe.study.scoring
    frame = pooled.standings.select(
        "model",
        pl.col("pooled_ratio").alias("average loss"),
        pl.col("p_value").alias("pooled p-value"),
        pl.col("mean_ratio").alias("mean ratio"),
        pl.col("median_ratio").alias("median ratio"),
        pl.col("wins").alias("best on"),
        pl.col("in_set").alias("in the set on"),
        pl.col("members").alias("of"),
    )
    caption = (
        f"{pooled.label}: {pooled.loss.upper()} as a ratio to that of {scoring.benchmark}, best "
        "first. The average is over all members' days, and the p-value tests it against the "
        "benchmark's. The rest is member by member: the ratios, and on how many a model is the "
        f"best, or in the {100 * scoring.confidence:g}% Model Confidence Set."
    )
    return Table(f"across+{pooled.slug}", caption, frame, {(0, "model")})


def _details(pooled: Pooled) -> Iterator[Block]:
    study, loss = pooled.universe.study, pooled.loss.upper()
    benchmark = str(study.scoring.benchmark)
    ratios = pooled.member_losses.select(
        "asset", "model", "n", ratio=1 + pl.col("change")
    ).drop_nulls()
    rivals = [model for model in pooled.standings["model"] if model != benchmark]
    if rivals and len(ratios):
        yield Plot(
            f"ratios+{pooled.slug}",
            f"{loss} of each member, against {benchmark}: {pooled.label}",
            f"One dot per member, and a bar at the median. Left of the line beats {benchmark}.",
            partial(_draw_ratios, study.models, rivals, ratios),
            1.1 + 0.42 * len(rivals),
        )
        days = storage.read_parquet(study.results.study(study.name, "across_days.parquet"))
        keys = {key: pooled.facts[key] for key in ("window", "horizon")}
        days = days.filter(universe=pooled.universe.name, loss=pooled.loss, **keys)
        if len(days):
            yield Plot(
                f"gains+{pooled.slug}",
                f"Cumulative gain in average {loss} over {benchmark}: {pooled.label}",
                "A line that rises steadily is a lasting lead. One that jumps owes it to few days.",
                partial(_draw_gains, study.models, benchmark, days),
                2.8 + style.legend_height(rivals),
            )
        yield _members(pooled, ratios, rivals)
    if study.scoring.risk and pooled.facts["horizon"] == 1:
        yield _risk(pooled)


def _draw_ratios(models: list[str], shown: list[str], ratios: pl.DataFrame, figure: Figure) -> None:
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


def _draw_gains(models: list[str], benchmark: str, days: pl.DataFrame, figure: Figure) -> None:
    axes, base = figure.subplots(), days.filter(model=benchmark)
    for index, model in enumerate(models):
        if model != benchmark:
            gain = (base["value"] - days.filter(model=model)["value"]).cum_sum()
            share = 100 * gain.to_numpy() / base["value"].sum()
            axes.plot(base["date"].to_numpy(), share, label=model, **style.line(index))
    axes.axhline(0, color=style.INK, linewidth=0.8)
    axes.set_ylabel(f"% of {benchmark}'s whole loss")
    style.legend(figure, axes)


def _members(pooled: Pooled, ratios: pl.DataFrame, rivals: list[str]) -> Table:
    frame = ratios.unique("asset", maintain_order=True).select("asset", pl.col("n").cast(pl.Int64))
    for model in rivals:  # a model's name holds no space, so it cannot clash with these headings
        own = ratios.filter(model=model).select("asset", pl.col("ratio").alias(f"{model} ratio"))
        frame = frame.join(own, on="asset", how="left")
    frame = frame.sort(f"{rivals[0]} ratio", "asset").rename({"asset": "member", "n": "days"})
    which = "each member"
    if len(frame) > _MOST_ROWS:
        frame = pl.concat([frame.head(_MOST_ROWS // 4), frame.tail(_MOST_ROWS // 4)])
        which = f"the {_MOST_ROWS // 4} members on which {rivals[0]} does best, and worst"
    caption = f"{pooled.label}: the ratios of {which}. losses.csv has every loss of every member."
    return Table(f"members+{pooled.slug}", caption, frame, folded=True)


def _risk(pooled: Pooled) -> Table:
    frame = (
        pooled.rows("risk")
        .group_by("level", "model", maintain_order=True)
        .agg(
            pl.len().alias("members"),
            (pl.sum("breaches") / pl.sum("n")).alias("breach rate"),
            (pl.col("kupiec_p") < 0.05).sum().alias("Kupiec rejects on"),
            pl.mean("fz0").alias("mean FZ0 loss"),
        )
        .sort("level", "mean FZ0 loss", maintain_order=True)
    )
    caption = (
        f"{pooled.label}: value at risk over all members. The breach rate should equal the level, "
        "and Kupiec's test of that should reject on about one member in twenty."
    )
    return Table(f"risk+{pooled.slug}", caption, frame.collect())


def _trading(universe: UniverseResults) -> Table:
    keys = "window", "model", "leveraged", "in_sample"
    figures = pl.col("annualised_return", "information_ratio", "max_drawdown", "days_per_year")
    strategies = universe.table("trading").group_by(keys, maintain_order=True)
    frame = strategies.agg(pl.len().alias("members"), figures.median()).collect()
    caption = (
        f"{universe.name}{' (simulated)' * universe.daily_notes['simulated']}: trading on each "
        "member alone, after costs. Medians over the members, in decimal units."
    )
    return Table(f"trading+{universe.name}", caption, frame.rename(lambda c: c.replace("_", " ")))


def _left_out(universe: UniverseResults) -> Iterator[Table]:
    rows = [[name, "", "", why] for name, why in universe.daily_notes["problems"].items()]
    rows += [[cell or "" for cell in row] for row in universe.left_out]
    if rows:
        first = f" These are the first {_MOST_ROWS} of {len(rows):,}." * (len(rows) > _MOST_ROWS)
        frame = pl.DataFrame(
            rows[:_MOST_ROWS], ["member", "window", "model", "reason"], orient="row"
        )
        caption = f"What was left out of {universe.name}, and why.{first}"
        yield Table(f"left_out+{universe.name}", caption, frame, folded=len(rows) > 10)


def provenance(universe: UniverseResults) -> Section:
    study, notes = universe.study, universe.daily_notes
    settings = {
        f"studies.{study.name}": study.scoring.model_dump(mode="json"),
        f"universes.{universe.name}": notes["settings"],
    }
    for window, model in product(universe.windows, study.models):
        run = storage.read_notes(study.results.forecasts(universe.name, model, window))
        settings |= {f"models.{model}": run["model"], f"windows.{window}": run["window"]}
    rows = [(key, inline(settings[key])) for key in sorted(settings)]
    files = {file["path"] for member in notes["members"].values() for file in member["sources"]}
    last = max(member["last_day"] for member in notes["members"].values())
    text = (
        f"{made_with(study)} The data runs to {last}, "
        f"and comes from {len(files):,} file{'s' * (len(files) > 1)}, whose hashes are in the "
        f"metadata of daily/{universe.name}.parquet."
    )
    frame = pl.DataFrame(rows, ["key", "settings"], orient="row")
    table = Table(
        f"settings+{universe.name}", "The settings in force.", frame, folded=len(rows) > 30
    )
    return Section(f"Provenance of {universe.name}", [Text(text), table])
