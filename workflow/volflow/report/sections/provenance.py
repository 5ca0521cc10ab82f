"""What it takes to reproduce the page."""

import json
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import polars as pl

from volflow.report.blocks import Section, Table, Text
from volflow.report.study import StudyResults

_PACKAGES = ("volflow", "jax", "numpy", "scipy", "polars", "matplotlib")


def build(study: StudyResults) -> Section:
    first = study.comparisons[0]
    windows = {
        comparison.window: study.run_notes(comparison, study.models[0])["window"]
        for comparison in study.comparisons
    }
    settings = [
        (f"studies.{study.name}", study.scoring.model_dump(mode="json")),
        *((f"assets.{name}", _asset(study.daily_notes(name))) for name in study.assets),
        *((f"models.{name}", study.run_notes(first, name)["model"]) for name in study.models),
        *((f"windows.{name}", window) for name, window in windows.items()),
    ]
    config = pl.DataFrame(
        [(key, inline(values)) for key, values in settings], ["key", "settings"], orient="row"
    )
    files = [
        {"asset": study.asset_label(asset), **source}
        for asset in study.assets
        for source in study.daily_notes(asset).get("sources", ())
    ]
    return Section(
        "Provenance",
        [
            Text(made_with(study)),
            Table(
                "settings",
                "The settings in force, defaults included.",
                config,
                folded=True,
            ),
            Table(
                "inputs",
                "The input files and their hashes.",
                pl.DataFrame(
                    files, dict.fromkeys(("asset", "source", "path", "sha256"), pl.String)
                ),
                folded=True,
            ),
        ],
    )


def made_with(study: StudyResults) -> str:
    versions = ", ".join(f"{name} {_version(name)}" for name in _PACKAGES)
    return f"Seed {study.seed}. Made with {versions}."


def _asset(notes: dict[str, Any]) -> dict[str, Any]:
    return {**notes.get("settings", {}), **notes.get("intraday", {}).get("settings", {})}


def inline(values: dict[str, Any]) -> str:
    given = {key: value for key, value in values.items() if value not in (None, [], {})}
    return ", ".join(f"{k}: {v if isinstance(v, str) else json.dumps(v)}" for k, v in given.items())


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "(not installed)"
