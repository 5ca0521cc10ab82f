"""A portfolio's latest risk, and the backtest of its value at risk."""

import numpy as np
import polars as pl

from volflow.portfolio.scores import DEGREES
from volflow.report import style
from volflow.report.blocks import (
    Answer,
    Block,
    Caution,
    Chart,
    Fact,
    Facts,
    Line,
    Panel,
    Section,
    Table,
    Text,
)
from volflow.report.portfolio.stored import PortfolioResults
from volflow.report.words import confidence

_MOST_SHARES = 10
_TESTS = {"kupiec": "Kupiec", "independence": "independence", "dq": "DQ", "shortfall": "shortfall"}


def latest(stored: PortfolioResults) -> Section:
    lead, level = stored.lead, confidence(stored.lead["level"])
    days = stored.notes["recent_days"]
    facts = [
        Fact("Volatility", f"{lead['volatility']:.1%}", "a year, over the next day"),
        Fact(f"{level} value at risk", f"{0 - lead['value_at_risk']:.2%}", "of capital, in a day"),
        Fact("Expected shortfall", f"{0 - lead['expected_shortfall']:.2%}", "mean loss beyond it"),
        Fact("Traffic light", lead["traffic_light"] or "none yet", f"over the last {days} days"),
    ]
    figures = stored.table("latest").select(
        pl.col("correlation").alias("model"),
        pl.col("horizon").alias("days"),
        (100 * (1 - pl.col("level"))).alias("level, %"),
        (100 * pl.col("volatility")).alias("volatility, % a year"),
        (-100 * pl.col("value_at_risk")).alias("VaR, % lost"),
        (-100 * pl.col("expected_shortfall")).alias("ES, % lost"),
        pl.col("source").alias("tail"),
        pl.col("traffic_light").alias("traffic light"),
    )
    is_first = pl.col("model") == stored.first
    note = (
        "The tail is that of the portfolio's past returns, each divided by its forecast. While "
        f"those are too few, it is Student's t with {DEGREES:g} degrees of freedom."
    )
    blocks: list[Block] = [
        Answer(stored.notes["answer"]),
        Facts(facts),
        *map(Caution, stored.notes["cautions"]),
        _volatility(stored),
        Table(
            "latest", f"Risk by `{stored.first}`. {note}", figures.filter(is_first).drop("model")
        ),
        Table("latest_others", "Risk by the other models.", figures.filter(~is_first), folded=True),
        _shares(stored),
    ]
    return Section("Latest risk", blocks)


def _volatility(stored: PortfolioResults) -> Chart:
    year, lines = stored.notes["days_per_year"], []
    for index, model in enumerate(stored.models):
        own = stored.forecasts.filter(correlation=model)
        values = style.annualised(own["forecast"].to_numpy(), year)
        lines.append(Line(model, own["origin"], values, index, hidden=model != stored.first))
    panel = Panel(style.volatility_label(year), lines, limits=(0, None))
    return Chart("volatility", "The portfolio's volatility", "Each is for the next day.", [panel])


def _shares(stored: PortfolioResults) -> Table:
    held = stored.shares.filter(pl.col("weight") != 0).sort(-pl.col("share").abs(), nulls_last=True)
    frame = held.head(_MOST_SHARES).select(
        pl.col("asset").alias("member"),
        (100 * pl.col("weight")).alias("weight, %"),
        (100 * pl.col("volatility")).alias("own volatility, % a year"),
        (100 * pl.col("share")).alias("share of the risk, %"),
    )
    part = f": the largest {len(frame)} of {len(held):,}" * (len(held) > len(frame))
    caption = (
        f"Where the risk comes from{part}. "
        "All members' shares add up to 100%, and a hedge's is negative. The weights add up to "
        f"{held['weight'].sum():.0%} of capital, and their sizes to "
        f"{held['weight'].abs().sum():.0%}."
    )
    return Table("shares", caption, frame)


def backtest(stored: PortfolioResults) -> Section:
    if (rows := stored.table("risk")).is_empty():
        return Section("Backtest", [Text("No forecast has an outcome yet.")])
    frame = rows.sort("horizon", "level", "fz0", nulls_last=True).select(
        pl.col("correlation").alias("model"),
        pl.col("horizon").alias("days"),
        (100 * (1 - pl.col("level"))).alias("level, %"),
        pl.col("traffic_light").alias("traffic light"),
        (100 * pl.col("breaches") / pl.col("n")).alias("breaches, %"),
        pl.col("fz0").cast(pl.Float64).alias("FZ0"),
        *(
            pl.col(f"{k}_p").cast(pl.Float64).alias(f"{name}, p-value")
            for k, name in _TESTS.items()
        ),
    )
    level = stored.lead["level"]
    leading = (pl.col("days") == 1) & (pl.col("level, %") == pl.max("level, %"))
    title = f"{confidence(level)} value at risk for one day"
    caption = (
        f"{title}, best first. {100 * level:g}% of {rows['n'][0]:,} days should be breaches. A "
        "small p-value rejects the model."
    )
    blocks: list[Block] = [
        Table("backtest", caption, frame.filter(leading).drop("days", "level, %")),
        _breaches(stored, title),
    ]
    if len(others := frame.filter(~leading)):
        blocks.append(Table("backtest_others", "Other levels and horizons.", others, folded=True))
    return Section("Backtest", blocks)


def _breaches(stored: PortfolioResults, title: str) -> Chart:
    days = stored.days("risk_forecasts").drop_nulls("date")
    days = days.filter(correlation=stored.first, horizon=1, level=stored.lead["level"])
    returns, at_risk = (100 * days[name].to_numpy() for name in ("return", "value_at_risk"))
    hits = np.flatnonzero(returns < at_risk)
    lines = [
        Line("return", days["date"], returns),
        Line(stored.first, days["date"], at_risk, 0),
        *([Line("breach", days["date"][hits], returns[hits], 1, points=True)] if len(hits) else []),
    ]
    caption = "A return below the line is a breach."
    return Chart("value_at_risk", title, caption, [Panel("Return, % a day", lines)])
