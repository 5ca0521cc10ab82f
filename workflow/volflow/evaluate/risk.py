"""One-day value at risk and expected shortfall from variance forecasts, and their backtests."""

from collections.abc import Collection, Mapping

import numpy as np
import polars as pl

from volflow.config.studies import Risk
from volflow.evaluate import tails
from volflow.evaluate.aligned import Candidate, on_hours_of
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


def risk_tables(
    daily: pl.DataFrame,
    candidates: Mapping[str, Candidate],
    risk: Risk | None,
    open_to_close: Collection[str],
) -> dict[str, pl.DataFrame]:
    """Return each day's figures, and their backtests on the days that all models have."""
    parts = [
        _forecasts(daily, candidate, risk, open_to_close).with_columns(model=pl.lit(name))
        for name, candidate in candidates.items()
        if risk
    ]
    forecasts = pl.concat([_FORECASTS.to_frame(), *parts], how="diagonal").drop_nulls(
        "value_at_risk"
    )
    everyone = pl.len().over("level", "date") == pl.col("model").n_unique()
    rows = []
    for (model, level), own in (
        forecasts.drop_nulls("return")
        .filter(everyone)
        .group_by("model", "level", maintain_order=True)
    ):
        at_risk, shortfall, returns = (own[name].to_numpy() for name in _FORECASTS.names()[4:])
        tests = coverage_tests(returns, at_risk, level)
        loss = fz0(returns, at_risk, shortfall, level).mean()
        results = (number for test in _TESTS for number in tests[test][:2])
        rows.append((model, level, len(own), (returns < at_risk).sum(), loss, *results))
    return {
        "risk": pl.DataFrame(rows, _SUMMARY, orient="row").fill_nan(None),
        "risk_forecasts": forecasts,
    }


def _forecasts(
    daily: pl.DataFrame, candidate: Candidate, risk: Risk, open_to_close: Collection[str]
) -> pl.DataFrame:
    own = candidate.forecasts.filter(horizon=1)
    variance = on_hours_of("squared_return", daily, own, candidate.observed, open_to_close)
    own = (
        own.with_columns(deviation=np.sqrt(np.where(variance > 0, variance, np.nan)))
        .filter(pl.col("deviation").is_finite())
        .with_columns(
            pl.lit(0.0).alias(name)
            for name in ("expected_return", "nu", "skew")
            if name not in own.columns
        )
        .join(daily.select("date", "return"), on="date", how="left", maintain_order="left")
    )
    mean, deviation = own["expected_return"].to_numpy(), own["deviation"].to_numpy()
    seen = own.drop_nulls("return")
    residuals = ((seen["return"] - seen["expected_return"]) / seen["deviation"]).to_numpy()
    known = np.searchsorted(seen["date"].to_numpy(), own["origin"].to_numpy(), side="right")
    parts = []
    for level in risk.levels:
        if risk.method == "historical":
            quantile, beyond = tails.from_history(residuals, known, level)
        else:
            quantile, beyond = tails.from_density(
                candidate.dist, level, own["nu"].to_numpy(), own["skew"].to_numpy()
            )
        figures = {
            "value_at_risk": mean + deviation * quantile,
            "expected_shortfall": mean + deviation * beyond,
        }
        parts.append(own.select("origin", "date", "return", level=pl.lit(level), **figures))
    return pl.concat(parts).fill_nan(None)
