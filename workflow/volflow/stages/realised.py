"""Clean an asset's bars or ticks, and write each session's prices and realised measures."""

from volflow import storage
from volflow.config.intraday import Intraday
from volflow.ingest.store.manifest import Ingested
from volflow.layout import Layout
from volflow.measures.intraday.realised import realised_table


def run(results: Layout, asset: str, kinds: list[str], settings: Intraday) -> None:
    sources = {kind: Ingested.load(results.work(asset, f"{kind}.json")) for kind in kinds}
    table, notes = realised_table(sources, settings)
    storage.write_parquet(table, results.work(asset, "realised.parquet"), notes)
