"""The jobs that measure an asset's bars and ticks."""

from pathlib import Path

from volflow.config.assets import Asset
from volflow.config.intraday import Intraday
from volflow.layout import Layout
from volflow.pipeline.job import job

SIMULATED_FOLDER = Path("resources/simulated")
SIMULATED_FILES = ("trades", "quotes", "options", "true_variance", "rate_1d", "rate_1w", "rate_6m")


def inputs(results: Layout, name: str, asset: Asset) -> list[Path]:
    return [results.work(name, f"{kind}.json") for kind in sorted(asset.intraday_kinds())]


def realised(name: str, asset: Asset) -> str:
    settings = {key: getattr(asset, key) for key in Intraday.model_fields}
    return job("realised", asset=name, kinds=sorted(asset.intraday_kinds()), settings=settings)


def liquidity(name: str, asset: Asset) -> str:
    kinds = sorted(asset.intraday_kinds())
    return job("liquidity", asset=name, kinds=kinds, settings=asset.cleaning())


def simulate(seed: int) -> str:
    return job("simulate", folder=SIMULATED_FOLDER, seed=seed)
