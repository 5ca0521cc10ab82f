"""Every criterion for every model, side by side."""

import polars as pl

from volflow.report.blocks import Block, Section, Table, Text
from volflow.report.study import Comparison, StudyResults

_CRITERIA = {
    "me": "ME",
    "mae": "MAE",
    "medae": "MedAE",
    "rmse": "RMSE",
    "rmse_under": "RMSE(-)",
    "rmse_over": "RMSE(+)",
    "rmedse": "RMedSE",
    "smape": "SMAPE",
    "smedape": "SMedAPE",
    "smwape": "SMWAPE",
    "smedwape": "SMedWAPE",
    "percent_under": "% forecasts under",
    "percent_over": "% forecasts over",
    "persistence": "% second moment satisfied",
    "fourth_moment": "% fourth moment satisfied",
    "mape": "MAPE",
    "r2": "R-squared",
    "mse": "MSE",
    "qlike": "QLIKE",
}
_MOMENTS = ("persistence", "fourth_moment")
_UNRANKED = ("r2", "percent_under", "percent_over", *_MOMENTS)


def build(study: StudyResults) -> Section:
    tables: list[Block] = [_table(study, comparison) for comparison in study.tabled_comparisons]
    guide = Text(
        "The error is forecast minus outcome. RMSE(+) is over the over-forecasts and RMSE(-) over "
        "the under-forecasts. The moment rows count fits, not forecasts. Against a noisy proxy, "
        "only QLIKE and the MSE of variances rank models as the true variance would; the other "
        "criteria tend to favour forecasts that are too low."
    )
    return Section("Criteria", tables and [guide, *tables])


def _table(study: StudyResults, comparison: Comparison) -> Table:
    models = list(comparison.aligned.forecasts)
    values = {
        (m, k): v
        for m, k, v in comparison.rows(study.table("losses"))["model", "loss", "value"].rows()
    }
    for model in models:
        fits = study.fits(comparison, model)
        for name in set(_MOMENTS) & set(fits.columns):
            values[model, name] = fits.select(100 * (pl.col(name) < 1).mean()).item()
    rows: list[list[str | float | None]] = []
    bold = set()
    for key, label in _CRITERIA.items():
        row = {model: values.get((model, key)) for model in models}
        known = {model: abs(value) for model, value in row.items() if value is not None}
        if known:
            if key not in _UNRANKED and len(known) > 1:
                bold |= {
                    (len(rows), m) for m, value in known.items() if value == min(known.values())
                }
            rows.append([label, *row.values()])
    # A name cannot hold a space, so no model's column can clash with the first.
    schema = {"evaluation criterion": pl.String} | dict.fromkeys(models, pl.Float64)
    units = "returns" if comparison.aligned.signed else f"the {study.scoring.scale} scale"
    caption = (
        f"{comparison.label}: criteria on {units}, in decimal units. The best of a row is bold."
    )
    frame, folded = pl.DataFrame(rows, schema, orient="row"), not study.is_drawn(comparison)
    return Table(f"criteria+{comparison.slug}", caption, frame, bold, folded=folded)
