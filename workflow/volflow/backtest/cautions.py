"""What a user should know of a member's forecasts, in words. Clean data draws none."""

import numpy as np

from volflow.backtest.holes import Dates, find_holes
from volflow.backtest.levels import HALT_ROWS, Levels, Past
from volflow.backtest.task import Task
from volflow.config.models.base import ModelSettings

_MANY_ZEROS = 0.4  # of a window's rows
_MANY_FOR_FAT_TAILS = 0.25  # such a density takes the zeros for its peak


def of_band(origins: Dates, replaced: bool) -> list[str]:
    """`origins` has one entry for each forecast outside the safeguard's band."""
    if not len(origins):
        return []
    which = f"1 forecast, made on {origins[0]}, was"
    if len(origins) > 1:
        which = f"{len(origins):,} forecasts, made from {origins[0]} to {origins[-1]}, were"
    then = (
        "The target's recent average stands in, with the status `filtered`. Check the data near "
        "those days, or try a longer window."
        if replaced
        else "The model's own values stand. Check the model and the data near those days."
    )
    return [f"{which} far outside the target's recent and usual size. {then}"]


def of_zeros(
    past: Past, levels: Levels, first: np.datetime64, origins: Dates, settings: ModelSettings
) -> list[str]:
    if settings.observed.startswith("jump"):  # zero on most days, by its nature
        return []
    column = "return" if settings.observed == "squared_return" else settings.observed
    warnings, variance = [], np.isfinite(levels.recent)
    if (levels.halted & variance).any():
        runs = past.zero_run * ((past.days >= first) & (past.days <= origins[-1]))
        end, count = runs.argmax(), int((runs == HALT_ROWS).sum())
        more = f", the longest of {count} such runs" if count > 1 else ""
        warnings.append(
            f"`{column}` is zero on {runs[end]} days in a row, {past.days[end - runs[end] + 1]} to "
            f"{past.days[end]}{more}. Windows that hold such days give forecasts that are too low. "
            "If trading was halted, set `stale_rows: drop` on the asset."
        )
    normal = getattr(settings, "dist", "normal") == "normal"
    if (many := (levels.zeros > (_MANY_ZEROS if normal else _MANY_FOR_FAT_TAILS)) & variance).any():
        warnings.append(
            f"`{column}` is zero on up to {levels.zeros[many].max():.0%} of the days in the "
            f"windows of forecasts made from {origins[many][0]} to {origins[many][-1]}. Fits are "
            "unreliable there, most of all with fat-tailed densities. If nothing traded on those "
            "days, set `stale_rows: drop` on the asset."
        )
    return warnings


def of_rows(task: Task) -> list[str]:
    plan, warnings = task.plan, []
    holes, _ = find_holes(plan.dates, task.table_days)
    if len(holes := holes[(holes >= plan.start[0]) & (holes <= plan.origin[-1])]):
        at = holes[np.diff(plan.dates)[holes].argmax()]
        more = f", the longest of {len(holes)} such holes" if len(holes) > 1 else ""
        warnings.append(
            f"No day between {plan.dates[at]} and {plan.dates[at + 1]} has all of the model's "
            f"inputs{more}. Forecasts from before a hole are dated inside it, and the first ones "
            "after it rest on old days. Fill it if you can."
        )
    if plan.origin[-1] == len(plan.dates) - 1 and plan.dates[-1] < task.table_days[-1]:
        warnings.append(
            f"The last day with all of the model's inputs is {plan.dates[-1]}, so it has no "
            f"forecast from {task.table_days[-1]}, when the data ends. Bring its inputs up to date."
        )
    return warnings
