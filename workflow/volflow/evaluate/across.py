"""Which model is best across the members of a universe.

Members move together, so their results are not independent, and a count of wins overstates the
evidence. The test therefore pools the members' losses day by day, and treats the pooled
difference as one series. That leaves any correlation between members inside its variance
(Driscoll and Kraay 1998).
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import polars as pl

from volflow.arrays import Floats, Ints
from volflow.evaluate.aligned import Aligned
from volflow.evaluate.losses import daily_losses
from volflow.evaluate.pairwise import TestResult, dm_hac

_TABLE = pl.Schema(
    {"loss": pl.String(), "model": pl.String(), "members": pl.Int64()}
    | dict.fromkeys(("mean_ratio", "median_ratio", "pooled_ratio"), pl.Float64())
    | {"wins": pl.Int64(), "in_set": pl.Int64(), "pooled_members": pl.Int64()}
    | dict.fromkeys(("statistic", "p_value", "p_value_against_best"), pl.Float64())
    | {"reason": pl.String()}
)
_DAYS = pl.Schema(
    {"loss": pl.String(), "model": pl.String(), "date": pl.Date(), "value": pl.Float64()}
)


def losses_by_day(aligned: Aligned, scale: str) -> pl.DataFrame:
    """One member's `date`, and a column `<loss>/<model>` for each loss that is tested."""
    columns = {
        f"{loss}/{model}": values
        for model, forecast in aligned.forecasts.items()
        for loss, values in daily_losses(forecast, aligned.outcome, scale, aligned.signed).items()
    }
    return pl.DataFrame({"date": aligned.dates, **columns})


class _Pool:
    """One loss of every model: each member's mean, and each day's sum over the members."""

    def __init__(self) -> None:
        self.means: list[Floats] = []
        self.pooled = 0
        self.dates: Ints = np.empty(0, np.int64)
        self.sums: Floats = np.empty((0, 0))
        self.cells = 0

    def add(self, dates: Ints, losses: Floats, *, has_units: bool) -> None:
        means = losses.mean(axis=0)
        self.means.append(np.where(np.isfinite(means), means, np.nan))
        # Squared and absolute errors grow with a member's volatility, and the wildest member
        # would decide. Their unit is the same for every model, so that it favours none.
        unit = np.median(means) if has_units else 1.0
        if not (np.isfinite(means).all() and unit > 0):
            return
        if not np.isin(dates, self.dates, assume_unique=True).all():
            wider = np.union1d(self.dates, dates)
            sums = np.zeros((len(wider), losses.shape[1]))
            if self.pooled:
                sums[np.searchsorted(wider, self.dates)] = self.sums
            self.dates, self.sums = wider, sums
        self.sums[np.searchsorted(self.dates, dates)] += losses / unit
        self.pooled += 1
        self.cells += len(dates)

    def series(self) -> Floats:
        """(days, models). Its mean is that over all members' days, however many share a day."""
        return self.sums * (len(self.dates) / max(self.cells, 1))


class Panel:
    """The members of one window and horizon, taken one at a time."""

    def __init__(self, models: Sequence[str]) -> None:
        self.models = list(models)
        self._pools: dict[str, _Pool] = defaultdict(_Pool)

    def add(self, days: pl.DataFrame) -> None:
        """Take a member's `losses_by_day`. A model that it lacks counts as undefined."""
        if days.is_empty():
            return
        dates = days["date"].to_physical().to_numpy().astype(np.int64)
        columns = {column.name: column.to_numpy() for column in days.drop("date")}
        absent = np.full(len(days), np.nan)
        for loss in dict.fromkeys(name.partition("/")[0] for name in columns):
            losses = np.column_stack([columns.get(f"{loss}/{m}", absent) for m in self.models])
            self._pools[loss].add(dates, losses, has_units=loss != "qlike")

    def table(self, benchmark: str, horizon: int, sets: pl.DataFrame) -> pl.DataFrame:
        """One row per loss and model. `sets` has the members' rows of the confidence sets."""
        # A member with too few days keeps every model in its set, which is no credit to any.
        judged = sets.filter("included", pl.col("p_value").is_not_null())
        kept = {row[:2]: row[2] for row in judged.group_by("loss", "model").len().rows()}
        base, rows = self.models.index(benchmark), []
        for loss, pool in self._pools.items():
            means, series = np.array(pool.means), pool.series()
            with np.errstate(all="ignore"):
                ratios = means / means[:, [base]]
                pooled = series.sum(0) / series.sum(0)[base] if pool.pooled else None
            lowest = np.where(np.isnan(means), np.inf, means).min(axis=1)
            for at, model in enumerate(self.models):
                own = ratios[np.isfinite(ratios[:, at]), at]
                test = behind = TestResult(reason="no member has this loss for every model")
                if pool.pooled:
                    test = dm_hac(series[:, at] - series[:, base], horizon)
                    behind = dm_hac(series[:, at] - series[:, series.sum(0).argmin()], horizon)
                rows.append(
                    (
                        *(loss, model, len(own)),
                        *((own.mean(), np.median(own)) if len(own) else (None, None)),
                        None if pooled is None else pooled[at],
                        *((means[:, at] == lowest).sum(), kept.get((loss, model), 0), pool.pooled),
                        *(test.statistic, test.p_value, behind.p_value, test.reason),
                    )
                )
        return pl.DataFrame(rows, _TABLE, orient="row").fill_nan(None)

    def days(self) -> pl.DataFrame:
        """The pooled losses that were tested."""
        parts = [
            pl.DataFrame({"loss": loss, "model": model, "date": pool.dates, "value": values})
            for loss, pool in self._pools.items()
            for model, values in zip(self.models, pool.series().T, strict=False)
        ]
        return pl.concat([_DAYS.to_frame(), *(part.cast(_DAYS) for part in parts)])
