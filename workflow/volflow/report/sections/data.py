"""What each asset's data covers, what was dropped from it, and what it looks like."""

import polars as pl

from volflow.evaluate.descriptive import summary
from volflow.report.blocks import Block, Caution, Section, Table
from volflow.report.data_plots import plots
from volflow.report.study import MOST_DRAWN, StudyResults

_SUMMARISED = ("return", "rv", "iv")
_VOLATILITY = "sqrt(rolling_variance)"
_STATISTICS = {
    **{name: name for name in ("mean", "sd", "min", "max", "skewness", "kurtosis")},
    "jarque_bera": "Jarque-Bera",
    "jarque_bera_p": "JB p-value",
    "adf": "ADF",
    "adf_p": "ADF p-value",
}


def build(study: StudyResults) -> Section:
    blocks: list[Block] = [
        Caution(f"{asset}: {sentence}")
        for asset in study.assets
        for sentence in study.daily_notes(asset).get("warnings", ())
    ]
    blocks += [
        table for table in (_coverage(study), _dropped(study), _summary(study)) if len(table.frame)
    ]
    for asset in study.assets[:MOST_DRAWN]:
        blocks += plots(
            asset,
            study.asset_label(asset),
            study.daily(asset),
            study.daily_notes(asset),
            study.year(asset),
        )
    if len(study.assets) > MOST_DRAWN:
        blocks.append(Caution(f"Only the first {MOST_DRAWN} assets are drawn."))
    return Section("Data", blocks)


def _coverage(study: StudyResults) -> Table:
    rows = []
    for asset in study.assets:
        daily = study.daily(asset)
        dates = daily["date"]
        row = {"asset": study.asset_label(asset), "first day": dates[0], "last day": dates[-1]}
        row |= {"days": len(daily), "longest gap, days": dates.diff().dt.total_days().max()}
        row |= {"days a year": f"{study.year(asset):g}"}
        if "flag" in daily.columns:
            row |= {"half days": daily["half_day"].sum(), "flagged days": daily["flag"].count()}
        rows.append(row)
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return Table("coverage", "The days that each asset has.", frame, folded=len(rows) > MOST_DRAWN)


def _dropped(study: StudyResults) -> Table:
    parts = [
        pl.read_csv(study.results.quality(asset).read_bytes(), infer_schema=False).select(
            pl.lit(study.asset_label(asset)).alias("asset"),
            "source",
            "rule",
            pl.col("rows_dropped").cast(pl.Int64).alias("rows dropped"),
        )
        for asset in study.assets
    ]
    frame = pl.concat(parts).filter(pl.col("rows dropped") > 0)
    caption = "Rows dropped or merged in reading and cleaning, by rule."
    return Table("dropped", caption, frame, folded=len(frame) > 20)


def _summary(study: StudyResults) -> Table:
    names = dict.fromkeys((*_SUMMARISED, str(study.scoring.proxy)))
    if "rolling_variance" in names:
        names |= dict.fromkeys((_VOLATILITY, "roll_liquidity"))  # the last drives its models
    rows = []
    for asset in study.assets:
        daily = study.daily(asset)
        if "rolling_variance" in daily.columns:
            daily = daily.with_columns(pl.col("rolling_variance").sqrt().alias(_VOLATILITY))
        for name in names:
            if name in daily.columns and len(values := daily[name].cast(pl.Float64).drop_nulls()):
                found = summary(values.to_numpy())
                rows.append(
                    [study.asset_label(asset), name, len(values), *map(found.get, _STATISTICS)]
                )
    schema = {"asset": pl.String, "column": pl.String, "days": pl.Int64}
    frame = pl.DataFrame(
        rows, schema | dict.fromkeys(_STATISTICS.values(), pl.Float64), orient="row"
    )
    caption = (
        "Summary statistics, in decimal units. ADF has a constant, and lags by the cube-root rule."
    )
    return Table("summary", caption, frame, folded=True, mixed=True)
