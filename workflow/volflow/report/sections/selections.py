"""What the models that choose their own inputs chose."""

import polars as pl

from volflow.report.blocks import Block, Section, Table
from volflow.report.study import StudyResults

_COLUMNS = {
    "selected": "inputs",
    "missing": "missing",
    "pool_size": "in the pool",
    "in_set": "in the confidence set",
    "inputs": "used",
    "c": "C",
    "nu": "nu",
    "gamma": "gamma",
    "validation_rmse": "validation RMSE",
}


def build(study: StudyResults) -> Section:
    blocks: list[Block] = []
    for comparison in study.first_comparisons:
        rows = [
            {"model": model} | {label: fit[name] for name, label in _COLUMNS.items() if name in fit}
            for model in study.models
            if "selected" in (fits := study.fits(comparison, model)).columns
            for fit in fits.drop_nulls("selected").tail(1).to_dicts()
        ]
        if rows:
            caption = (
                f"{comparison.place}: the inputs and settings that each model chose in its last "
                "fit."
            )
            frame = pl.DataFrame(rows, infer_schema_length=None)
            blocks.append(
                Table(f"selections+{comparison.asset}+{comparison.window}", caption, frame)
            )
    return Section("Chosen inputs", blocks)
