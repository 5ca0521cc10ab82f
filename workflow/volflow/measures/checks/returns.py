"""A daily file's own returns, and whether its prices bear them out."""

import json

import numpy as np
import polars as pl

from volflow.arrays import Bools, Floats
from volflow.config.daily import DailyRules
from volflow.ingest.findings import Findings, listed
from volflow.ingest.rows.daily_warnings import typical
from volflow.ingest.rows.days import numbers, with_numbers
from volflow.ingest.store.manifest import Ingested

_DIVIDEND = 0.04  # of the price: a smaller difference is taken for one
_FORMS = [(kind, units) for units in ("decimal", "percent") for kind in ("log", "simple")]


def with_layouts_returns(
    days: pl.DataFrame, path: str, rules: DailyRules, findings: Findings
) -> pl.DataFrame:
    """Make `return`, of the asset's kind, from returns that a layout knows to be simple."""
    if "simple_return" not in days.columns:
        return days
    if "return" in days.columns:
        return days.drop("simple_return")
    simple = numbers(days, "simple_return")["simple_return"]
    if rules.returns == "log" and (lost := simple <= -1).any():
        findings.count("impossible_return_cell", int(lost.sum()))
        findings.warn(
            f"{path}: a loss of 100% has no log return, so {_on(days, lost)} has none. To keep "
            "it, set `returns: simple` on the asset."
        )
    return with_numbers(
        days, {"return": _logs(simple, "simple") if rules.returns == "log" else simple}
    )


def cross_checked(
    days: pl.DataFrame, daily: Ingested, rules: DailyRules, findings: Findings
) -> pl.DataFrame:
    """Warn where the file's returns and prices disagree, and drop the columns kept for that.

    A layout's returns overrule the prices, so on such a day they also set `previous_close`.
    """
    given = numbers(days, "close", "previous_close", "return", "simple_return", "stated_return")
    name = next((n for n in ("simple_return", "return", "stated_return") if n in given), None)
    if name is None:
        return days
    close, previous = given["close"], given["previous_close"]
    moves, mended = np.log(close / previous), {}
    if name == "simple_return":
        own = _logs(given["return"], rules.returns)
        if (apart := np.abs(own - moves) > _DIVIDEND).any():
            mended["previous_close"] = np.where(apart, close / np.exp(own), previous)
        if (apart := apart & _beyond_rounding(own - moves, close, previous)).any():
            findings.warn(
                f"{daily.source.path}: {_contradiction(days, apart, own, moves)}, as on a split or "
                "a large payout. The file's return is used, since its layout is known."
            )
    elif "return" not in (daily.source.open_to_close or ()) and (
        problem := _disagreement(days, given[name], moves, daily, rules)
    ):
        findings.warn(f"{daily.source.path}: {problem}")
    return with_numbers(days, mended, without=("simple_return", "stated_return"))


def _disagreement(
    days: pl.DataFrame, column: Floats, moves: Floats, daily: Ingested, rules: DailyRules
) -> str | None:
    """Find the kind and units in which a column best matches the prices, and say what is left."""
    both = ~np.isnan(column + moves) & ((column != 0) | (moves != 0))
    if not both.any():
        return None
    logs = {form: _logs(column / (100 if form[1] == "percent" else 1), form[0]) for form in _FORMS}
    # Log and simple returns differ on large moves, so the largest errors count, short of outliers.
    errors = {form: np.sort(np.fmin(np.abs(each - moves)[both], 9)) for form, each in logs.items()}
    misfit = {form: each[: max(1, int(0.9 * len(each)))].mean() for form, each in errors.items()}
    kind, units = best = min(_FORMS, key=lambda form: misfit[form])
    used = "return" in days.columns
    if used and misfit[rules.returns, units] <= 3 * misfit[best] + 1e-9:
        kind, units = best = rules.returns, units
    settings = ["`units: percent` on the source"] * (units == "percent")
    settings += [f"`returns: {kind}` on the asset"] * (kind != rules.returns)
    if not used:
        header = json.dumps("return", ensure_ascii=False)
        settings.insert(0, f"`columns: {{return: {header}}}` on the source")
    switch = " and ".join(settings)
    close, previous = numbers(days, "close", "previous_close").values()
    if misfit[best] > max(0.3 * typical(moves), 1e-4) and both.sum() >= 3:
        said = f"the file's returns do not follow its closes, from {_on(days, both, 1)} days"
        if not used:
            return f"{said}. The closes are used. If the returns are right, set {switch}."
        return (
            f"{said}. The returns are used. If they cover the session only, list `return` in "
            "`open_to_close`. To use the closes, remove `return` from `columns`."
        )
    if used and settings:
        return f"the closes show that the returns are {kind} returns, in {units}. Set {switch}."
    apart = _beyond_rounding(logs[best] - moves, close, previous)
    if not apart.any():
        return None
    ratios = np.exp(logs[best] - moves)
    splits = ", ".join(
        f"{days['date'][r]}: {ratios[r]:.4g}" for r in np.flatnonzero(apart).tolist()
    )
    said = _contradiction(days, apart, logs[best], moves)
    remedies = [f"`splits: {{{splits}}}` on the asset"] * bool(apart.sum() <= 10)
    remedies += [switch] * (not used)
    said += ". The return is used, but other columns use" if used else ". Returns come from"
    advice = (
        f" If the file's return is right, set {', or else '.join(remedies)}." if remedies else ""
    )
    return f"{said} the prices.{advice}"


def _logs(returns: Floats, kind: str) -> Floats:
    return returns if kind == "log" else np.log1p(np.where(returns > -1, returns, np.nan))


def _beyond_rounding(differences: Floats, close: Floats, previous: Floats) -> Bools:
    """Which differences neither a dividend nor the last digit of the prices can explain."""
    sizes = np.abs(differences)
    if not (sizes > _DIVIDEND).any():
        return sizes > _DIVIDEND
    known = close[~np.isnan(close)]
    tick = next((10.0**-n for n in range(9) if np.allclose(known.round(n), known, 1e-9, 0)), 0)
    return sizes > _DIVIDEND + tick / np.minimum(close, previous)


def _contradiction(days: pl.DataFrame, apart: Bools, own: Floats, moves: Floats) -> str:
    row = apart.argmax()
    return (
        f"the file's return contradicts its prices on {_on(days, apart)} (first "
        f"{np.expm1(own[row]):+.1%} against {np.expm1(moves[row]):+.1%})"
    )


def _on(days: pl.DataFrame, rows: Bools, most: int = 5) -> str:
    return listed(days["date"].filter(pl.Series(rows)), most)
