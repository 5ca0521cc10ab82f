"""Which model wins, by the portfolio's QLIKE and by the minimum-variance portfolio."""

import polars as pl

from volflow.portfolio.scores import BENCHMARK, CONFIDENCE
from volflow.report.blocks import Block, Section, Table, Text
from volflow.report.portfolio.stored import PortfolioResults

_TITLE = "Which model wins"


def build(stored: PortfolioResults) -> Section:
    if (losses := stored.table("losses")).is_empty():
        return Section(_TITLE, [Text("No forecast has an outcome yet.")])
    own = stored.notes["own_model"]
    benchmarks = f"Beside the models stands `{BENCHMARK}`, the window's sample covariance. " + (
        f"`own_return` is one `{own}` model of the portfolio's own return, with no correlations."
        if own
        else "A model of the portfolio's own return could not be fitted in this window."
    )
    blocks: list[Block] = [*map(Text, stored.notes["verdicts"]), Text(benchmarks)]
    groups = losses.sort(pl.col("horizon") > 1, maintain_order=True)
    for (loss, horizon), rows in groups.group_by("loss", "horizon", maintain_order=True):
        if loss == "qlike":
            value = pl.col("value").alias("QLIKE")
            caption = (
                f"The portfolio's variance over {horizon} day{'s' * (horizon > 1)}, best first."
            )
        else:
            value = (100 * pl.col("value")).alias("realised volatility, % a year")
            caption = (
                "Each model's minimum-variance portfolio, calmest first. It is formed every day, "
                "fully invested, with shorts allowed and no costs."
            )
        frame = rows.sort("value").select(
            pl.col("correlation").alias("model"),
            value,
            pl.col("p_value").cast(pl.Float64).alias(f"against {BENCHMARK}, p-value"),
            pl.col("p_value_against_best").cast(pl.Float64).alias("against the best, p-value"),
            pl.col("included").alias(f"in the {CONFIDENCE:.0%} MCS"),
            pl.col("n").alias("days"),
        )
        caption += (
            " The p-values are Diebold and Mariano's, and allow for losses that run in "
            "streaks. Where one model is far behind for a few long spells, they may not show it."
        )
        blocks.append(Table(f"{loss}+{horizon}", caption, frame, folded=horizon > 1))
    return Section(_TITLE, blocks)
