"""From aligned forecasts to their tables."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, permutations

import numpy as np
import polars as pl

from volflow.arrays import Floats
from volflow.config.studies import Scoring
from volflow.evaluate import pairwise, regressions
from volflow.evaluate.aligned import Aligned
from volflow.evaluate.losses import daily_losses, on_scale, summary_losses
from volflow.evaluate.pairwise import UNDEFINED, TestResult
from volflow.inference.bootstrap import Resampled, resample
from volflow.inference.mcs import set_p_values
from volflow.inference.superiority import superiority

Row = tuple[object, ...]
TestRow = tuple[str, str | None, str | None, str | None, TestResult]

_TEXT, _NUMBER = pl.String(), pl.Float64()
_LOSSES = pl.Schema(
    {"model": _TEXT, "loss": _TEXT, "value": _NUMBER, "n": pl.Int64(), "change": _NUMBER}
)
_BY_YEAR = pl.Schema(
    {"year": pl.Int32(), "model": _TEXT, "loss": _TEXT, "value": _NUMBER, "n": pl.Int64()}
    | dict.fromkeys(("dm_p_value", "change", "dm_hac_p_value"), _NUMBER)
)
_TESTS = pl.Schema(
    dict.fromkeys(("test", "loss", "model", "against"), _TEXT)
    | {"statistic": _NUMBER, "p_value": _NUMBER, "reason": _TEXT}
)
_MCS = pl.Schema(
    {"loss": _TEXT, "model": _TEXT, "p_value": _NUMBER, "included": pl.Boolean()}
    | {"block": pl.Int64(), "reason": _TEXT}
)
_TERMS = ("const", "slope", "slope_against")
_REGRESSIONS = pl.Schema(
    dict.fromkeys(("test", "model", "against"), _TEXT)
    | dict.fromkeys([*(pre + term for term in _TERMS for pre in ("", "se_")), "r_squared"], _NUMBER)
)


def compare(aligned: Aligned, scoring: Scoring, seed: int) -> dict[str, pl.DataFrame]:
    """Return each table under the name of its file."""
    models, horizon = list(aligned.forecasts), aligned.horizon
    forecasts = np.array([*aligned.forecasts.values()]).reshape(len(models), len(aligned.outcome))
    daily = (
        daily_losses(forecasts, aligned.outcome, scoring.scale, aligned.signed) if models else {}
    )
    tests = [row for each in daily.items() for row in _pair_tests(models, *each, horizon)]
    sets: list[Row] = []
    for loss, values in daily.items():
        finite = np.isfinite(values).all(axis=1)
        defined = [models[index] for index in np.flatnonzero(finite)]
        drawn: Resampled | str = UNDEFINED
        if defined:
            drawn = resample(values[finite].T, scoring.resamples, seed, horizon, scoring.block)
        sets += _confidence_set(models, loss, defined, drawn, scoring.confidence)
        tests += _superiority_tests(models, loss, defined, drawn, str(scoring.benchmark))
    fitted, regression_tests = _regressions(aligned, scoring)
    tests += [*_single_tests(aligned, scoring), *regression_tests]
    return {
        "losses": _table(_losses(aligned, scoring, forecasts, slice(None)), _LOSSES),
        "losses_by_year": _table(_by_year(aligned, scoring, forecasts, daily), _BY_YEAR),
        "tests": _table(((*row[:4], *row[4]) for row in tests), _TESTS),
        "mcs": _table(sets, _MCS),
        "regressions": _table(fitted, _REGRESSIONS),
    }


def _table(rows: Iterable[Row], schema: pl.Schema) -> pl.DataFrame:
    return pl.DataFrame(list(rows), schema, orient="row")


def _losses(
    aligned: Aligned, scoring: Scoring, forecasts: Floats, days: slice
) -> Iterator[tuple[str, str, float | None, int, float | None]]:
    models, outcome = list(aligned.forecasts), aligned.outcome[days]
    found = summary_losses(forecasts[:, days], outcome, scoring.scale, aligned.signed)
    values = np.array([*found.values()]).T
    base = values[models.index(str(scoring.benchmark))] if scoring.benchmark in models else np.nan
    changes = (values - base) / np.where(base != 0, np.abs(base), np.nan)
    for model, own, change in zip(models, _nulled(values), _nulled(changes), strict=True):
        for loss, value, share in zip(found, own, change, strict=True):
            yield model, loss, value, len(outcome), share


def _nulled(values: Floats) -> list[list[float | None]]:
    rows: list[list[float | None]] = np.where(np.isnan(values), np.array(None), values).tolist()
    return rows


def _by_year(
    aligned: Aligned, scoring: Scoring, forecasts: Floats, daily: dict[str, Floats]
) -> Iterator[Row]:
    models, horizon = list(aligned.forecasts), aligned.horizon
    gaps = {
        (model, loss): own - values[models.index(str(scoring.benchmark))]
        for loss, values in daily.items()
        for model, own in zip(models, values, strict=True)
        if scoring.benchmark in models and model != scoring.benchmark
    }
    stacked = np.array([*gaps.values()]).reshape(len(gaps), len(aligned.outcome))
    years, starts = np.unique(aligned.dates.to_numpy().astype("datetime64[Y]"), return_index=True)
    for year, start, stop in zip(years.tolist(), starts, [*starts[1:], None], strict=False):
        own = stacked[:, start:stop]
        p_values = {
            key: (pairwise.dm(gap, horizon).p_value, hac.p_value)
            for key, gap, hac in zip(gaps, own, pairwise.mean_tests(own, horizon), strict=True)
            if hac.reason is None or not pairwise.untestable(gap, horizon)
        }
        for model, loss, value, n, change in _losses(
            aligned, scoring, forecasts, slice(start, stop)
        ):
            classical, robust = p_values.get((model, loss), (None, None))
            yield year.year, model, loss, value, n, classical, change, robust


def _pair_tests(models: list[str], loss: str, values: Floats, horizon: int) -> Iterator[TestRow]:
    found = (
        results
        for index, own in enumerate(values[:-1])
        for results in pairwise.pair_tests(own - values[index + 1 :], horizon)
    )
    for (first, second), results in zip(combinations(models, 2), found, strict=True):
        for test, result in results.items():
            yield test, loss, first, second, result
            if test in pairwise.SIGNED_TESTS and result.statistic:
                result = result._replace(statistic=-result.statistic)
            yield test, loss, second, first, result


def _confidence_set(
    models: list[str], loss: str, defined: list[str], drawn: Resampled | str, confidence: float
) -> Iterator[Row]:
    """Where nothing can be told every model stays. One whose loss is undefined is out."""
    rows: dict[str, Row]
    if isinstance(drawn, str):
        rows = dict.fromkeys(defined, (None, True, None, drawn))
    else:
        block = drawn.days // drawn.waves.shape[1]
        rows = {
            model: (p_value, p_value >= round(1 - confidence, 12), block, None)
            for model, p_value in zip(defined, set_p_values(drawn).tolist(), strict=True)
        }
    return ((loss, model, *rows.get(model, (None, False, None, UNDEFINED))) for model in models)


def _superiority_tests(
    models: list[str], loss: str, defined: list[str], drawn: Resampled | str, benchmark: str
) -> Iterator[TestRow]:
    found = {}
    if benchmark in defined and not isinstance(drawn, str):
        statistics, p_values = superiority(drawn, defined.index(benchmark))
        found = {
            model: TestResult(statistic, p_value)
            for model, statistic, p_value in zip(
                defined, statistics.tolist(), p_values.tolist(), strict=True
            )
            if not np.isnan(statistic)
        }
    reason = drawn if isinstance(drawn, str) else "losses that are undefined or identical"
    nothing = TestResult(reason=reason if len(models) > 1 else "only one model")
    for model in (each for each in models if each != benchmark):
        yield "stepm", loss, model, benchmark, found.get(model, nothing)
    best = max(found.values(), key=lambda result: result.statistic or 0.0, default=nothing)
    yield "spa", loss, None, benchmark, best


def _single_tests(aligned: Aligned, scoring: Scoring) -> Iterator[TestRow]:
    outcome, horizon = on_scale(aligned.outcome, scoring.scale), aligned.horizon
    forecasts = {
        model: on_scale(values, scoring.scale) for model, values in aligned.forecasts.items()
    }
    # Changes of the outcome and of the forecast both hold the last outcome, so noise would pass.
    direction = TestResult(reason="a variance has no sign to forecast")
    for model, forecast in forecasts.items():
        if scoring.benchmark in forecasts and model != scoring.benchmark:
            result = pairwise.clark_west(
                outcome, forecast, forecasts[str(scoring.benchmark)], horizon
            )
            yield "cw", "mse", model, scoring.benchmark, result
        if aligned.signed:
            direction = pairwise.pesaran_timmermann(outcome, forecast)
        yield "pt", None, model, None, direction


def _regressions(aligned: Aligned, scoring: Scoring) -> tuple[Sequence[Row], list[TestRow]]:
    outcome, horizon = on_scale(aligned.outcome, scoring.scale), aligned.horizon
    rows, tests = [], list[TestRow]()
    for models in (*permutations(aligned.forecasts, 1), *permutations(aligned.forecasts, 2)):
        forecasts = [on_scale(aligned.forecasts[model], scoring.scale) for model in models]
        name, model, against = "encompassing" if models[1:] else "mz", *(*models, None)[:2]
        if isinstance(fit := regressions.regress(outcome, forecasts, horizon), str):
            tests.append((name, None, model, against, TestResult(reason=fit)))
            continue
        if models[1:]:
            result = regressions.encompassing(outcome, forecasts[0], forecasts[1], horizon)
        else:
            result = regressions.mincer_zarnowitz(outcome, forecasts[0], horizon)
        tests.append((name, None, model, against, result))
        terms = np.column_stack([fit.coefficients, fit.errors]).ravel().tolist()
        rows.append((name, model, against, *(*terms, None, None)[:6], fit.r_squared))
    return rows, tests
