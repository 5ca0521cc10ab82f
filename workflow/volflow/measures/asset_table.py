"""An asset's daily table in one call, for notebooks and for a universe's members."""

import warnings
from collections.abc import Mapping
from typing import Any

import polars as pl

from volflow.arguments import public
from volflow.config.assets import Asset
from volflow.config.problems import validated
from volflow.config.sources import INTRADAY_KINDS
from volflow.errors import VolflowError
from volflow.frames import is_table
from volflow.ingest.in_memory import sources
from volflow.ingest.store.manifest import Ingested
from volflow.ingest.store.parts import ingest
from volflow.measures.daily_table import DailyTable, Noted, assemble
from volflow.measures.events import Days, Events, with_events


@public
def daily_table(daily: Any = None, **settings: Any) -> pl.DataFrame:
    """Return the table that a run would write to `results/daily/`, and keep no file.

    The arguments are the keys of an asset in the config, as in `daily_table(daily="wti.csv")`.
    A pandas or polars Series or frame can stand for any path.
    """
    if "prices" in settings or is_table(settings.get("returns")):
        raise VolflowError("daily_table takes daily prices or returns as `daily=...`.")
    table, found = read_asset(settings if daily is None else settings | {"daily": daily})
    for sentence in found:
        warnings.warn(sentence, stacklevel=3)
    return table


def read_asset(settings: Mapping[str, Any], name: str = "daily") -> tuple[pl.DataFrame, list[str]]:
    """Return the table and its warnings. `name` is what they call a daily source in memory."""
    with sources() as files:
        given = dict(settings)
        for key in given.keys() & {"daily", *INTRADAY_KINDS, "options"}:
            given[key] = files.of(given[key], name if key == "daily" else key, key == "daily")
        for key in ("series", "events"):
            if isinstance(own := given.get(key), Mapping):
                given[key] = {each: files.of(own[each], f"{key}.{each}") for each in own}
        asset: Asset = validated(Asset, given, "The asset")
        inputs = {
            key: ingest(kind, source, asset.zone, files.folder / key)
            for key, (kind, source) in asset.sources().items()
        }
        made = measure(asset, inputs, Events(asset.events).of(""))
    found = [*files.warnings, *map(files.renamed, made.notes["warnings"])]
    return made.table, found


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
