"""Clean an asset's bars or ticks, and write each session's volume and spreads."""

from volflow import storage
from volflow.config.intraday import Cleaning
from volflow.layout import Layout
from volflow.measures.intraday.liquidity import liquidity_table
from volflow.stages.manifests import ingested


def run(results: Layout, asset: str, kinds: list[str], settings: Cleaning) -> None:
    sources = ingested(results, asset, kinds)
    table, notes = liquidity_table(sources, settings)
    storage.write_parquet(table, results.work(asset, "liquidity.parquet"), notes)
