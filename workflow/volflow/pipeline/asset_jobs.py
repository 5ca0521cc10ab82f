"""The jobs that turn an asset's files into its daily table, and what can be known before them."""

import hashlib
import json
import re
from pathlib import Path

from volflow.config.assets import Asset
from volflow.config.daily import (
    FROM_CLOSE,
    FROM_OHLC,
    FROM_OPEN,
    FROM_RANGE,
    FROM_RETURNS,
    FROM_VOLUME,
)
from volflow.config.intraday import intraday_columns
from volflow.config.sources import INTRADAY_KINDS, Source
from volflow.errors import VolflowError
from volflow.fingerprint import fingerprint
from volflow.layout import Layout
from volflow.pipeline.job import job

DEMO_FOLDER = Path("resources/demo")
DEMO_SERIES = ("wti", "sp500", "nasdaq", "vix")
_SIMULATED_FOLDER = Path("resources/simulated")
_OHLCV = {"open", "high", "low", "close", "volume"}


def _is_demo(source: Source) -> bool:
    return Path(source.path) in [DEMO_FOLDER / f"{name}.csv" for name in DEMO_SERIES]


def _is_generated(source: Source) -> bool:
    """Whether a rule writes the file, so that it need not exist yet."""
    simulated = Path(source.path).is_relative_to(_SIMULATED_FOLDER)
    return _is_demo(source) or (simulated and "*" not in source.path)


def check_asset(name: str, asset: Asset) -> None:
    """Refuse a missing file or an empty glob."""
    for key, (_, source) in asset.sources().items():
        try:
            _files(source)
        except VolflowError as error:
            raise VolflowError(f"assets.{name}.{key}: {error}") from None


def _files(source: Source) -> list[Path]:
    return [Path(source.path)] if _is_generated(source) else source.files()


def available_columns(asset: Asset, wanted: set[str], manifest: Path) -> set[str]:
    """Return daily columns that the asset can have, among them all those of `wanted` that it can.

    Reading a header needs polars, which is slow to load. So that is done only if the config and
    the daily source's `manifest` from the last run do not already account for `wanted`.
    """
    given = set(asset.series)
    if asset.options:
        given.add("iv")
    if kinds := asset.intraday_kinds():
        given |= {"close"} | intraday_columns(asset, kinds)
    if not asset.daily:
        return _with_derived(given)
    hinted = asset.daily.hinted_columns("daily")
    given |= {name for name, place in hinted.items() if place is not None}
    if _is_demo(asset.daily):
        given |= _OHLCV if Path(asset.daily.path).stem in ("sp500", "nasdaq") else {"close"}
        return _with_derived(given)
    known = _with_derived(given | _last_seen(manifest, asset.daily))
    if wanted <= known:
        return known
    if _is_generated(asset.daily) and not Path(asset.daily.path).exists():
        return known | wanted
    from volflow.ingest.rows.reader import peek_columns

    return _with_derived(given | peek_columns(asset.daily))


def _last_seen(manifest: Path, source: Source) -> set[str]:
    """The columns in the last run's manifest, if that was of the same source."""
    try:
        stored = json.loads(manifest.read_bytes())
        same = stored["source"] == source.model_dump(mode="json")
        return {name for file in stored["files"] for name in file["columns"]} if same else set()
    except (OSError, ValueError, KeyError):
        return set()


def _with_derived(given: set[str]) -> set[str]:
    columns = given | {"date"}
    if "adjusted_close" in columns:
        columns = columns - {"adjusted_close"} | {"close"}
    for needs, derived in (
        ({"close"}, FROM_RETURNS + FROM_CLOSE),
        ({"return"}, FROM_RETURNS),
        ({"open", "close"}, FROM_OPEN),
        ({"high", "low", "close"}, FROM_RANGE),
        ({"open", "high", "low", "close"}, FROM_OHLC),
        ({"volume", "close"}, FROM_VOLUME),
    ):
        if needs <= columns:
            columns |= set(derived)
    return columns


def export_demo(name: str) -> str:
    return job("export_demo", name=name, path=DEMO_FOLDER / f"{name}.csv")


def _can_be_input(path: Path) -> bool:
    """Snakemake takes {this} in a path for a wildcard, and has no way to escape it."""
    return not re.search(r"\{.*\}", str(path))


def ingest_inputs(asset: Asset, key: str) -> list[str]:
    return [str(path) for path in _files(asset.sources()[key][1]) if _can_be_input(path)]


def _state(source: Source) -> str:
    """A digest of the changes that Snakemake would miss.

    Those are any change to a file that cannot be an input, and a file replaced by one of another
    size with an older time, as unpacking an archive does.
    """
    if _is_generated(source):
        return ""
    states = [
        (str(path), path.stat().st_size, _can_be_input(path) or path.stat().st_mtime_ns)
        for path in source.files()
    ]
    return hashlib.sha256(ascii(states).encode()).hexdigest()[:16]


def ingest(name: str, asset: Asset, key: str) -> str:
    kind, source = asset.sources()[key]
    return job(
        "ingest",
        asset=name,
        key=key,
        kind=kind,
        source=source,
        zone=asset.zone if kind in INTRADAY_KINDS else None,
        code=fingerprint("volflow.ingest.store.parts"),
        state=_state(source),
    )


def implied(name: str) -> str:
    return job("implied", asset=name)


def _tables(asset: Asset) -> list[str]:
    intraday = ["realised.parquet", "liquidity.parquet"] if asset.intraday_kinds() else []
    return intraday + (["implied.parquet"] if asset.options else [])


def daily_inputs(results: Layout, name: str, asset: Asset) -> list[Path]:
    manifests = [f"{key}.json" for key in asset.sources()]
    return [results.work(name, file) for file in manifests + _tables(asset)]


def daily(name: str, asset: Asset) -> str:
    sources = list(asset.sources())
    return job(
        "daily", asset=name, rules=asset.daily_rules(), sources=sources, tables=_tables(asset)
    )
