"""An asset's daily table in one call, for notebooks and for a universe's members."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from volflow.config.assets import Asset
from volflow.config.problems import validated
from volflow.ingest.store.manifest import Ingested
from volflow.ingest.store.parts import ingest
from volflow.measures.daily_table import DailyTable, Noted, assemble
from volflow.measures.events import Days, Events, with_events


def daily_table(**settings: Any) -> pl.DataFrame:
    """Return the table that a run would write to `results/daily/`, and keep no file.

    `settings` are the keys of an asset in the config, as in `daily_table(daily="wti.csv")`.
    """
    asset: Asset = validated(Asset, settings, "The asset")
    with TemporaryDirectory() as folder:
        inputs = {
            key: ingest(kind, source, asset.zone, Path(folder, key))
            for key, (kind, source) in asset.sources().items()
        }
        daily = measure(asset, inputs, Events(asset.events).of(""))
    for sentence in daily.notes["warnings"]:
        warnings.warn(sentence, stacklevel=2)
    return daily.table


def measure(asset: Asset, inputs: Mapping[str, Ingested], events: Days) -> DailyTable:
    """What a lone asset's measuring jobs do between them. Slow imports wait until needed."""
    measured: list[Noted] = []
    if ticks := {kind: inputs[kind] for kind in sorted(asset.intraday_kinds() & set(inputs))}:
        from volflow.measures.intraday.liquidity import liquidity_table
        from volflow.measures.intraday.realised import realised_table

        measured += [realised_table(ticks, asset), liquidity_table(ticks, asset)]
    if "options" in inputs:
        from volflow.measures.implied import implied_volatility

        measured.append(implied_volatility(inputs["options"]))
    return with_events(assemble(asset.daily_rules(), inputs, measured), events)
