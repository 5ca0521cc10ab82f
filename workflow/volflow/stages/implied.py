"""Write each day's one-month at-the-money implied volatility."""

from volflow.ingest.store.manifest import Ingested
from volflow.layout import Layout
from volflow.measures.implied import implied_volatility
from volflow.storage import write_parquet


def run(results: Layout, asset: str) -> None:
    table, notes = implied_volatility(Ingested.load(results.work(asset, "options.json")))
    write_parquet(table, results.work(asset, "implied.parquet"), notes)
