"""Make the daily table of each member of one block."""

from collections.abc import Mapping

import polars as pl

from volflow import bundles, receipts
from volflow.blocks import Block
from volflow.config.universes import Universe
from volflow.errors import VolflowError, suggest
from volflow.ingest.store.manifest import Ingested
from volflow.ingest.store.members import Catalogue, Members
from volflow.layout import Layout
from volflow.measures.asset_table import measure
from volflow.measures.events import Days, Events
from volflow.stages.facts import facts_of
from volflow.stages.manifests import ingested

_FEW = 20


def run(
    results: Layout, universe: str, block: Block, settings: Universe, parsed: dict[str, list[Block]]
) -> None:
    """`parsed` lists for each source the blocks that have parsed some of its files."""
    sources = {}
    for key, (kind, source) in settings.own_sources().items():
        paths = [results.block(universe, each, f"{key}.json") for each in parsed[key]]
        receipts.reading(*paths)
        sources[key] = Members(kind, source, [Catalogue.load(path) for path in paths])
    series = ingested(results, universe, (f"series.{name}" for name in settings.series))
    shared = [each.model_dump_json() for each in series.values()]
    having = {key: set(members.names) for key, members in sources.items()}
    found = set().union(*having.values())
    events = Events(settings.events, found)

    with bundles.writing(results.block(universe, block, "daily.zip")) as bundle:
        for name in sorted(set(settings.members or found) - set(settings.exclude)):
            if not block.holds(name):
                continue
            own = {key: members for key, members in sources.items() if name in having[key]}
            if not own:
                hint = (
                    suggest(name, found) if len(found) <= _FEW else "`volflow inspect` lists them."
                )
                bundle.leave_out(name, f"it is under `members`, but not in the data. {hint}")
                continue
            files = [
                {"source": key, **file} for key, each in own.items() for file in each.files(name)
            ]
            days = events.of(name)
            digests = {key: each.digest(name) for key, each in own.items()}
            key = bundle.key(shared, digests, [each.tolist() for each in days.values()])
            if not bundle.copy(name, key):
                try:
                    bundle.add(name, *member_table(settings, name, own, series, days), key)
                except VolflowError as error:
                    bundle.leave_out(name, error)
            bundle.remark(name, sources=files)


def member_table(
    settings: Universe,
    name: str,
    own: Mapping[str, Members],
    series: Mapping[str, Ingested],
    events: Days,
) -> tuple[dict[str, pl.DataFrame], bundles.Notes]:
    inputs = {key: members.data(name) for key, members in own.items()}
    daily = measure(settings, inputs | dict(series), events)
    warnings = daily.notes["warnings"] + [
        f"No file of `{key}` holds this member, so it lacks the columns that come from there."
        for key in settings.own_sources()
        if key not in own
    ]
    notes = {"warnings": warnings, "open_to_close": daily.notes["open_to_close"]}
    notes |= facts_of(daily.table, settings.days_per_year) | {"simulated": settings.simulated}
    return {"daily": daily.table, "quality": daily.quality}, notes
