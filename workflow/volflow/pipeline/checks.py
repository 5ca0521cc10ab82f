"""What can be refused before any job starts, beyond the config's own consistency."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from volflow.config.load import load_config
from volflow.config.root import Config
from volflow.errors import VolflowError, suggest
from volflow.layout import Layout
from volflow.pipeline.asset_jobs import available_columns, check_asset


def checked_config(given: Mapping[str, Any], files: Sequence[Path | str]) -> Config:
    """Return the config for the Snakefile, or end the run with the reason and no traceback."""
    try:
        config = load_config(given, files)
        check_data(config)
    except VolflowError as error:
        sys.exit(f"volflow: error: {error}")
    return config


def check_data(config: Config) -> None:
    """Refuse missing files, and models and proxies that need a column which an asset lacks."""
    for name, asset in config.assets.items():
        check_asset(name, asset)
    needs: dict[str, dict[str, str]] = defaultdict(dict)  # asset -> column -> who needs it
    for name, model in dict.fromkeys(run[:2] for run in config.runs()):
        for column in (*config.models[model].inputs, config.models[model].observed):
            needs[name].setdefault(column, f"models.{model}")
    for study, chosen in config.studies.items():
        for name in config.members(study)[0]:
            needs[name].setdefault(str(chosen.proxy), f"studies.{study}.proxy")
            if chosen.trading and (measure := chosen.trading.leverage):
                needs[name].setdefault(measure, f"studies.{study}.trading.leverage")
            if chosen.risk:
                needs[name].setdefault("return", f"studies.{study}.risk")
    for name, wanted in needs.items():
        try:
            available = available_columns(
                config.assets[name], set(wanted), Layout().work(name, "daily.json")
            )
        except VolflowError:
            continue  # its ingest job will say the same, and --keep-going then runs the rest
        for column, user in wanted.items():
            if column not in available:
                raise VolflowError(
                    f"{user} needs the daily column '{column}', which asset '{name}' cannot have. "
                    "Give the asset a source for it, or choose another column. "
                    f"{suggest(column, available - {'date'})}"
                )
    _check_model_files(config)


def _check_model_files(config: Config) -> None:
    first_user: dict[tuple[str, Path], str] = {}
    for asset, model in dict.fromkeys(run[:2] for run in config.runs()):
        settings = config.models[model].for_asset(asset)
        for file in settings.files:
            if not file.is_file():
                raise VolflowError(
                    f"models.{model}: there is no file {file}. Paths are relative to the working "
                    "directory."
                )
            other = first_user.setdefault((model, file), asset)
            if other != asset and not settings.inputs:
                raise VolflowError(
                    f"models.{model} would give assets '{other}' and '{asset}' the same forecasts, "
                    f"from {file}. Put {{asset}} in its path."
                )
