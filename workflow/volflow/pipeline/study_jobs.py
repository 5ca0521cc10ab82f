"""The jobs from daily tables to reports: what each reads, and its own slice of the config."""

from itertools import product
from pathlib import Path

from volflow.config.root import Config
from volflow.layout import Layout
from volflow.pipeline.job import job

_TEMPLATES = "volflow.report.templates"


def targets(results: Layout, config: Config) -> list[Path]:
    daily = [results.daily(asset) for asset in config.assets]
    return [*daily, *([results.index, results.latest] if config.runs() else [])]


def forecast_inputs(
    results: Layout, config: Config, asset: str, model: str, window: str
) -> list[Path]:
    settings = config.models[model].for_asset(asset)
    shards = range(config.shards) if settings.search_seconds and config.shards > 1 else ()
    return [
        *(results.forecasts(asset, other, window) for other in settings.needs),
        *(results.shard(asset, model, window, f"{index}of{config.shards}") for index in shards),
        *settings.files,
    ]


def forecast(config: Config, asset: str, model: str, window: str, shard: str | None = None) -> str:
    settings = config.models[model].for_asset(asset)
    return job(
        "forecast",
        also_uses=settings.uses,
        names=(asset, model, window),
        model=settings,
        window=config.windows[window],
        seed=config.seed if settings.stochastic else 0,
        shard=shard,
    )


def study_inputs(results: Layout, config: Config, study: str) -> list[Path]:
    assets, models, windows = config.members(study)
    runs = list(product(assets, models, windows))
    return [
        *(results.daily(asset) for asset in assets),
        *(results.forecasts(*run) for run in runs),
        *(results.fits(*run) for run in runs),
    ]


def compare(config: Config, study: str) -> str:
    assets, models, windows = config.members(study)
    return job(
        "compare",
        study=study,
        assets=assets,
        models=models,
        windows=windows,
        scoring=config.studies[study].scoring(),
        seed=config.seed,
    )


def trade(config: Config, study: str) -> str:
    returns = {name: config.assets[name].returns for name in config.members(study)[0]}
    settings = config.studies[study].trading
    return job(
        "trade",
        also_uses=["volflow.models.har.har"],
        study=study,
        settings=settings,
        returns=returns,
    )


def traded(results: Layout, config: Config, study: str) -> list[Path]:
    return [results.study(study, "trading_days.parquet")] if config.studies[study].trading else []


def report(config: Config, study: str) -> str:
    chosen = config.studies[study]
    return job(
        "report",
        also_uses=[_TEMPLATES],
        study=study,
        title=chosen.title or study,
        traded=bool(chosen.trading),
    )


def gather_latest(config: Config) -> str:
    return job("latest", groups=config.groups())


def index(config: Config) -> str:
    titles = {name: study.title or name for name, study in config.studies.items()}
    return job("index", also_uses=[_TEMPLATES], titles=titles)
