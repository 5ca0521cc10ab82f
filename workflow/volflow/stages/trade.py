"""Trade on a study's one-day forecasts of returns, beside buying and holding."""

import polars as pl

from volflow import storage
from volflow.config.trading import Trading
from volflow.errors import VolflowError
from volflow.evaluate.trading import BUY_AND_HOLD, har_leverage, performance, trade
from volflow.layout import Layout
from volflow.measures.year import days_per_year

_STRATEGY = ("asset", "window", "model", "leveraged", "in_sample", "simulated")


def run(results: Layout, study: str, settings: Trading, returns: dict[str, str]) -> None:
    """`returns` says for each asset whether its returns are log or simple."""
    scored = storage.read_parquet(results.study(study, "scored.parquet")).filter(horizon=1)
    parts = []
    for asset, kind in returns.items():
        daily = storage.read_parquet(results.daily(asset))
        given = storage.read_notes(results.daily(asset)).get("settings", {}).get("days_per_year")
        year = days_per_year(daily["date"].to_numpy(), given)
        own = scored.filter(asset=asset).with_columns(
            (pl.col("outcome").exp() - 1 if kind == "log" else pl.col("outcome")).alias("return"),
            position=pl.col("forecast").sign(),
            leveraged=False,
        )
        holding = own.unique(["window", "date"], maintain_order=True)
        strategies = [own, holding.with_columns(model=pl.lit(BUY_AND_HOLD), position=1.0)]
        if settings.leverage:
            try:
                sizes = har_leverage(daily, settings.leverage)
            except VolflowError as error:
                raise VolflowError(
                    f"studies.{study}.trading.leverage, assets.{asset}: {error}"
                ) from None
            sized = own.join(sizes, on="date", how="left", maintain_order="left")
            position = pl.col("position") * pl.col("leverage").fill_null(1)
            strategies.append(sized.with_columns(position=position, leveraged=True))
        table = pl.concat(
            each.select(*_STRATEGY, "date", "position", "return") for each in strategies
        )
        groups = table.partition_by(_STRATEGY) or [table]
        parts += [trade(group, settings, settings.expense_of(asset), year) for group in groups]
    days = pl.concat(parts)
    monthly = days.with_columns(month=pl.col("date").dt.strftime("%Y-%m"))
    for name, grouped in (
        ("trading", days.group_by(_STRATEGY, maintain_order=True)),
        ("trading_by_month", monthly.group_by(*_STRATEGY, "month", maintain_order=True)),
    ):
        storage.write_csv(grouped.agg(**performance()), results.study(study, f"{name}.csv"))
    storage.write_parquet(
        days, results.study(study, "trading_days.parquet"), settings.model_dump(mode="json")
    )
