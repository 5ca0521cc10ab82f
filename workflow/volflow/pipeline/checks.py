"""What can be refused before any job starts, beyond the config's own consistency."""

import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from volflow.config.load import load_config
from volflow.config.root import Config
from volflow.config.sources import Source
from volflow.errors import VolflowError, suggest
from volflow.pipeline import outdated
from volflow.pipeline.columns import available_columns
from volflow.pipeline.job import RESULTS
from volflow.pipeline.sources import check_sources


def checked_config(
    given: Mapping[str, Any], files: Sequence[Path | str], arguments: Sequence[str], dry_run: bool
) -> Config:
    """Return the config for the Snakefile, or end the run with the reason and no traceback."""
    try:
        config = load_config(given, files, arguments)
        check_data(config)
    except VolflowError as error:
        if not dry_run and not any(Path(".snakemake/locks").glob("*")):
            outdated.mark(RESULTS, outdated.answers(RESULTS))
        sys.exit(f"volflow: error: {error}")
    return config


def check_data(config: Config) -> None:
    """Refuse missing files, and models and proxies that need a column which an asset lacks."""
    for name, asset in config.entries.items():
        check_sources(f"{'assets' if name in config.assets else 'universes'}.{name}", asset)
    for name, portfolio in config.portfolios.items():
        if isinstance(file := portfolio.weights, Source) and not Path(file.path).is_file():
            raise VolflowError(
                f"portfolios.{name}.weights: there is no file {file.path}. Paths are relative to "
                "the working directory."
            )
    needs: dict[str, dict[str, str]] = defaultdict(dict)  # asset -> column -> who needs it
    for name, model in dict.fromkeys(run[:2] for run in config.runs()):
        for column in (*config.models[model].inputs, config.models[model].observed):
            needs[name].setdefault(column, f"models.{model}")
    for name, asset in config.assets.items():  # a universe's members are judged one by one, later
        own = needs[name]
        wanted = own | {c: user for c, user in config.study_columns(name).items() if c not in own}
        if not wanted:
            continue
        try:
            available = available_columns(asset, set(wanted), RESULTS.work(name, "daily.json"))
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
        if asset in config.universes:
            if settings.files != config.models[model].files:
                continue  # each member has its own file, and is left out without it
            if settings.files and not settings.inputs:
                raise VolflowError(
                    f"models.{model} would give every member of '{asset}' the same forecasts, "
                    f"from {settings.files[0]}. Put {{asset}} in its path."
                )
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
