"""Every criterion for every model: in the open if the study asks for it, and else folded."""

from collections.abc import Collection, Iterator, Sequence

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
_PROPER = ("qlike", "mse")
_MOMENTS = ("persistence", "fourth_moment")
_UNRANKED = ("r2", "percent_under", "percent_over", *_MOMENTS)

Values = dict[str, dict[str, float | None]]  # by criterion, then by model


def build(study: StudyResults, asked: Sequence[str] | str = ()) -> Section:
    """`asked` is the study's `criteria`."""
    tables = [table for each in study.tabled_comparisons for table in _tables(study, each, asked)]
    guide: list[Block] = []
    if tables and not study.tabled_comparisons[0].aligned.signed:
        text = (
            "A day's variance is never seen, only a noisy measure of it. QLIKE and the MSE of "
            "variances still rank models as the true variance would. The other criteria tend to "
            "favour forecasts that are too low."
        )
        guide.append(Text(text))
    return Section("Criteria", [*guide, *tables])


def _tables(
    study: StudyResults, comparison: Comparison, asked: Sequence[str] | str
) -> Iterator[Table]:
    values, models = _values(study, comparison), list(comparison.aligned.forecasts)
    ranked, drawn = study.standings(comparison)["model"].to_list(), study.is_drawn(comparison)
    units = "returns" if comparison.aligned.signed else f"the {study.scoring.scale} scale"
    note = f"They are on {units}, in decimal units. The best of a column is bold."
    if asked and asked != "all":
        caption = f"{comparison.label}: the study's criteria, best model first. {note}"
        frame, bold = _by_model(values, [*_PROPER, *asked], ranked)
        yield Table(f"chosen_criteria+{comparison.slug}", caption, frame, bold, folded=not drawn)
    frame, bold = _by_model(values, [*_PROPER, *values], ranked)
    caption = f"{comparison.label}: all {frame.width - 1} criteria, best model first. {note}"
    if values.keys() & _MOMENTS:
        caption += " The moment columns count fits, not forecasts."
    # A name cannot hold a space, so no model's column can clash with the first.
    schema = {"evaluation criterion": pl.String} | dict.fromkeys(models, pl.Float64)
    rows = [[_CRITERIA[key], *map(own.get, models)] for key, own in values.items()]
    csv, folded = pl.DataFrame(rows, schema, orient="row"), not (drawn and asked == "all")
    yield Table(f"criteria+{comparison.slug}", caption, frame, bold, folded=folded, csv=csv)


def _values(study: StudyResults, comparison: Comparison) -> Values:
    found: Values = {key: {} for key in _CRITERIA}
    for model, key, value in comparison.rows(study.table("losses"))[
        "model", "loss", "value"
    ].rows():
        if key in found and value is not None:
            found[key][model] = value
    for model in comparison.aligned.forecasts:
        fits = study.fits(comparison, model)
        for name in set(_MOMENTS) & set(fits.columns):
            if (share := fits.select(100 * (pl.col(name) < 1).mean()).item()) is not None:
                found[name][model] = share
    return {key: own for key, own in found.items() if own}


def _by_model(
    values: Values, keys: list[str], models: list[str]
) -> tuple[pl.DataFrame, Collection[tuple[int, str]]]:
    frame, bold = [pl.Series("model", models)], set()
    for key in dict.fromkeys(key for key in keys if key in values):
        frame.append(column := pl.Series(_CRITERIA[key], map(values[key].get, models), pl.Float64))
        if key not in _UNRANKED and column.count() > 1:
            sizes = column.abs()
            bold |= {(row, column.name) for row in (sizes == sizes.min()).arg_true()}
    return pl.DataFrame(frame), bold
