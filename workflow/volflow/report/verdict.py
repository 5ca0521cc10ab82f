"""Who won a comparison, in words."""

import polars as pl

from volflow.report.inputs import different_inputs, in_words
from volflow.report.study import Comparison, StudyResults

_LEVEL = 0.05
_FEW_BLOCKS = 5


def verdict(study: StudyResults, comparison: Comparison) -> str:
    dates, loss = comparison.aligned.dates, study.main_loss(comparison).upper()
    if not len(dates):
        return "No day has an outcome and a forecast from every model."
    table = study.standings(comparison)
    best = table.row(0, named=True)
    days = f"{len(dates):,} day{'s' * (len(dates) > 1)}"
    span = f"{days} from {dates[0]} to {dates[-1]}, scored against {study.outcome}"
    if len(table) == 1:
        return f"{best['model']} is the only model: {span}."
    if best["value"] is None:
        return f"{loss} is undefined for every model, since some forecasts are not positive."
    lead = f"{best['model']} has the lowest {loss} over {span}."
    daily = study.daily(comparison.asset)
    columns = [name for name in daily.columns if daily[name].count()]
    inputs = different_inputs(study.settings(comparison), columns, table["model"].to_list())
    return " ".join(
        filter(None, [lead, _gain(study, table), _rivals(study, table, len(dates)), inputs])
    )


def p_in_words(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def _gain(study: StudyResults, table: pl.DataFrame) -> str:
    """The best of several models passes Diebold-Mariano too easily, so StepM must agree."""
    best, benchmark = table.row(0, named=True), study.scoring.benchmark
    if best["model"] == benchmark:
        return "It is the benchmark: no other model improves on it."
    if best["ratio"] is None:
        return ""
    text = f"That is {1 - best['ratio']:.1%} below the benchmark, {benchmark}"
    if best["dm_hac"] is None or best["stepm"] is None:
        if best["dm_hac"] is None and "too few dates" not in (best["dm_hac_reason"] or ""):
            return f"{text}."
        return f"{text}, but the tests cannot tell from so short a sample whether that is luck."
    passed = (best["dm_hac"] < _LEVEL) + (best["stepm"] < _LEVEL)
    return (
        f"{text}: {('not significant', 'borderline', 'significant')[passed]} at the {_LEVEL:.0%} "
        f"level (Diebold-Mariano, {p_in_words(best['dm_hac'])}; StepM, which allows for the "
        f"number of models tried, {p_in_words(best['stepm'])})."
    )


def _rivals(study: StudyResults, table: pl.DataFrame, days: int) -> str:
    best, confidence = table["model"][0], f"At {100 * study.scoring.confidence:g}% confidence"
    if table["mcs"][0] is None:
        streaks = ", since their losses run in long streaks" * (
            "streaks" in (table["reason"][0] or "")
        )
        return f"There are too few days to tell any model from {best}{streaks}."
    if not (rivals := table[1:].filter("included")["model"].to_list()):
        return f"{confidence}, every other model is worse."
    text = f"{confidence}, {in_words(rivals)} cannot be told from {best}."
    # The set keeps what it cannot reject, and one wild day makes a loss hard to reject.
    behind = table.filter("included", (~pl.col("included")).cum_sum() > 0)["model"].to_list()
    if behind:
        text += f" For {in_words(behind)} that is because the loss is erratic, not low."
    if (block := table["block"][0]) and days // block <= _FEW_BLOCKS:
        text += (
            f" The days count as only {days // block} independent blocks, so the tests can miss "
            "even a large gap."
        )
    return text
