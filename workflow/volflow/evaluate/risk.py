"""One-day value at risk and expected shortfall from variance forecasts, and their backtests."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import polars as pl

from volflow.config.studies import Risk
from volflow.evaluate import tails
from volflow.evaluate.aligned import Candidate, at_horizon, hours_ratio
from volflow.evaluate.coverage import coverage_tests, fz0

_TESTS = ("kupiec", "independence", "conditional_coverage", "dq")
_FORECASTS = pl.Schema(
    {"model": pl.String(), "level": pl.Float64(), "origin": pl.Date(), "date": pl.Date()}
    | dict.fromkeys(("value_at_risk", "expected_shortfall", "return"), pl.Float64())
)
_SUMMARY = pl.Schema(
    {"model": pl.String(), "level": pl.Float64(), "n": pl.Int64(), "breaches": pl.Int64()}
    | dict.fromkeys(["fz0", *(test + end for test in _TESTS for end in ("", "_p"))], pl.Float64())
)
_NONE = {"risk": _SUMMARY.to_frame(), "risk_forecasts": _FORECASTS.to_frame()}


def risk_tables(
    daily: pl.DataFrame,
    candidates: Mapping[str, Candidate],
    risk: Risk | None,
    open_to_close: Collection[str],
) -> dict[str, pl.DataFrame]:
    """Return each day's figures, and their backtests on the days that all models have."""
    if not risk:
        return dict(_NONE)
    parts = {
        (model, level): table
        for model, candidate in candidates.items()
        for level, table in _forecasts(daily, candidate, risk, open_to_close)
        if len(table)
    }
    dates = {key: table["date"].to_numpy() for key, table in parts.items()}
    rows = []
    for (model, level), table in parts.items():
        figures = np.array([table[name].to_numpy() for name in _FORECASTS.names()[4:]])
        shared = ~np.isnan(figures[2])
        for other in {name for name, _ in parts} - {model}:
            shared &= np.isin(
                dates[model, level].view(np.int64), dates[other, level].view(np.int64)
            )
        if shared.any():
            at_risk, shortfall, returns = figures[:, shared]
            tests = coverage_tests(returns, at_risk, level)
            loss = fz0(returns, at_risk, shortfall, level).mean()
            results = (number for test in _TESTS for number in tests[test][:2])
            rows.append((model, level, len(returns), (returns < at_risk).sum(), loss, *results))
    labelled = (
        table.select(pl.lit(model).alias("model"), pl.lit(level).alias("level"), pl.all())
        for (model, level), table in parts.items()
    )
    return {
        "risk": pl.DataFrame(rows, _SUMMARY, orient="row").fill_nan(None),
        "risk_forecasts": pl.concat([pl.DataFrame(schema=_FORECASTS), *labelled]),
    }


def _forecasts(
    daily: pl.DataFrame, candidate: Candidate, risk: Risk, open_to_close: Collection[str]
) -> Iterator[tuple[float, pl.DataFrame]]:
    own = at_horizon(candidate.forecasts, 1)
    ratio = hours_ratio("squared_return", daily, own, candidate.observed, open_to_close)
    variance = own["forecast"].to_numpy() * ratio
    usable = np.isfinite(variance) & (variance > 0)
    own, deviation = own.filter(usable), np.sqrt(variance[usable])
    own = own.join(daily["date", "return"], on="date", how="left", maintain_order="left")
    mean, nu, skew = (
        own[name].to_numpy() if name in own.columns else np.zeros(len(own))
        for name in ("expected_return", "nu", "skew")
    )
    returns = own["return"].to_numpy()
    seen = ~np.isnan(returns)
    known = np.searchsorted(own["date"].to_numpy()[seen], own["origin"].to_numpy(), side="right")
    for level in risk.levels:
        if risk.method == "historical":
            quantile, beyond = tails.from_history(
                ((returns - mean) / deviation)[seen], known, level
            )
        else:
            quantile, beyond = tails.from_density(candidate.dist, level, nu, skew)
        at_risk, shortfall = mean + deviation * quantile, mean + deviation * beyond
        columns = own["origin"], own["date"], at_risk, shortfall, returns
        table = pl.DataFrame(
            dict(zip(_FORECASTS.names()[2:], columns, strict=True)), nan_to_null=True
        )
        yield level, table.filter(~np.isnan(at_risk))
