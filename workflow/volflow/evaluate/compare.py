"""From aligned forecasts to their tables."""

from collections.abc import Iterator
from itertools import combinations, permutations

import numpy as np
import polars as pl

from volflow.arrays import Floats
from volflow.config.studies import Scoring
from volflow.evaluate import pairwise, regressions
from volflow.evaluate.aligned import Aligned
from volflow.evaluate.losses import daily_losses, on_scale, summary_losses
from volflow.evaluate.pairwise import TestResult
from volflow.inference.bootstrap import FEWEST_DAYS
from volflow.inference.mcs import confidence_set
from volflow.inference.superiority import superiority

DailyLosses = dict[str, dict[str, Floats]]  # by loss, then by model
TestRow = tuple[str, str | None, str | None, str | None, TestResult]

_TEXT, _NUMBER = pl.String(), pl.Float64()
_LOSSES = pl.Schema({"model": _TEXT, "loss": _TEXT, "value": _NUMBER, "n": pl.Int64()})
_TESTS = pl.Schema(
    dict.fromkeys(("test", "loss", "model", "against"), _TEXT)
    | {"statistic": _NUMBER, "p_value": _NUMBER, "reason": _TEXT}
)
_MCS = pl.Schema({"loss": _TEXT, "model": _TEXT, "p_value": _NUMBER, "included": pl.Boolean()})
_TERMS = ("const", "slope", "slope_against")
_REGRESSIONS = pl.Schema(
    dict.fromkeys(("test", "model", "against"), _TEXT)
    | dict.fromkeys([*(pre + term for term in _TERMS for pre in ("", "se_")), "r_squared"], _NUMBER)
)


def compare(aligned: Aligned, scoring: Scoring, seed: int) -> dict[str, pl.DataFrame]:
    """Return each table under the name of its file."""
    daily: DailyLosses = {}
    for model, forecast in aligned.forecasts.items():
        for loss, values in daily_losses(
            forecast, aligned.outcome, scoring.scale, aligned.signed
        ).items():
            daily.setdefault(loss, {})[model] = values
    fitted, regression_tests = _regressions(aligned, scoring)
    tests = [
        *_pair_tests(daily, aligned.horizon),
        *_superiority_tests(daily, scoring, seed),
        *_single_tests(aligned, scoring),
        *regression_tests,
    ]
    return {
        "losses": _with_change(_losses(aligned, scoring, slice(None)), scoring, "loss"),
        "losses_by_year": _by_year(aligned, scoring, daily),
        "tests": pl.DataFrame([(*row[:4], *row[4]) for row in tests], _TESTS, orient="row"),
        "mcs": _confidence_sets(daily, scoring, seed),
        "regressions": fitted,
    }


def _losses(aligned: Aligned, scoring: Scoring, days: slice) -> pl.DataFrame:
    outcome = aligned.outcome[days]
    rows = [
        (model, loss, value, len(outcome))
        for model, forecast in aligned.forecasts.items()
        for loss, value in summary_losses(
            forecast[days], outcome, scoring.scale, aligned.signed
        ).items()
    ]
    return pl.DataFrame(rows, _LOSSES, orient="row").fill_nan(None)


def _with_change(losses: pl.DataFrame, scoring: Scoring, *keys: str) -> pl.DataFrame:
    base = pl.col("value").filter(pl.col("model") == scoring.benchmark).first().over(keys)
    return losses.with_columns(
        change=pl.when(base != 0).then((pl.col("value") - base) / base.abs())
    )


def _by_year(aligned: Aligned, scoring: Scoring, daily: DailyLosses) -> pl.DataFrame:
    years, starts = np.unique(aligned.dates.dt.year().to_numpy(), return_index=True)
    parts = [_LOSSES.to_frame().with_columns(year=pl.lit(0), dm_p_value=pl.lit(0.0))]
    for year, start, stop in zip(years.tolist(), starts, [*starts[1:], None], strict=False):
        table, p_values = _losses(aligned, scoring, slice(start, stop)), []
        for model, loss in table["model", "loss"].rows():
            own, result = daily.get(loss, {}), TestResult()
            if (base := own.get(str(scoring.benchmark))) is not None:
                gap = own[model][start:stop] - base[start:stop]
                if not pairwise.untestable(gap, aligned.horizon):
                    result = pairwise.dm(gap, aligned.horizon)
            p_values.append(result.p_value)
        parts.append(table.with_columns(year=year, dm_p_value=pl.Series(p_values, dtype=_NUMBER)))
    return _with_change(pl.concat(parts), scoring, "loss", "year").select(
        "year", pl.exclude("year")
    )


def _pair_tests(daily: DailyLosses, horizon: int) -> Iterator[TestRow]:
    for loss, by_model in daily.items():
        for first, second in combinations(by_model, 2):
            difference = by_model[first] - by_model[second]
            reason = pairwise.untestable(difference, horizon)
            for test in pairwise.TESTS:
                result = TestResult(reason=reason) if reason else test(difference, horizon)
                yield test.__name__, loss, first, second, result
                if test in pairwise.SIGNED_TESTS and result.statistic:
                    result = result._replace(statistic=-result.statistic)
                yield test.__name__, loss, second, first, result


def _defined(by_model: dict[str, Floats]) -> dict[str, Floats]:
    """The models that the bootstrap can take: none if the sample is too short."""
    return {m: v for m, v in by_model.items() if len(v) >= FEWEST_DAYS and np.isfinite(v).all()}


def _superiority_tests(daily: DailyLosses, scoring: Scoring, seed: int) -> Iterator[TestRow]:
    benchmark = str(scoring.benchmark)
    for loss, by_model in daily.items():
        defined, found = _defined(by_model), {}
        if benchmark in defined and (rivals := [model for model in defined if model != benchmark]):
            gains = np.column_stack([defined[benchmark] - defined[model] for model in rivals])
            statistics, p_values = (
                each.tolist() for each in superiority(gains, scoring.resamples, seed)
            )
            found = {
                m: TestResult(t, p)
                for m, t, p in zip(rivals, statistics, p_values, strict=True)
                if not np.isnan(t)
            }
        nothing = TestResult(reason="too few dates, or losses that are undefined or identical")
        for model in (each for each in by_model if each != benchmark):
            yield "stepm", loss, model, benchmark, found.get(model, nothing)
        best = max(found.values(), key=lambda result: result.statistic or 0.0, default=nothing)
        yield (
            "spa",
            loss,
            None,
            benchmark,
            best if len(by_model) > 1 else TestResult(reason="only one model"),
        )


def _single_tests(aligned: Aligned, scoring: Scoring) -> Iterator[TestRow]:
    outcome, horizon = on_scale(aligned.outcome, scoring.scale), aligned.horizon
    forecasts = {
        model: on_scale(values, scoring.scale) for model, values in aligned.forecasts.items()
    }
    for model, forecast in forecasts.items():
        if scoring.benchmark in forecasts and model != scoring.benchmark:
            result = pairwise.clark_west(
                outcome, forecast, forecasts[str(scoring.benchmark)], horizon
            )
            yield "cw", "mse", model, scoring.benchmark, result
        if aligned.signed:
            pair = outcome, forecast
        else:  # the direction of a variance is that of its change since the origin
            pair = outcome[horizon:] - outcome[:-horizon], forecast[horizon:] - outcome[:-horizon]
        yield "pt", None, model, None, pairwise.pesaran_timmermann(*pair)


def _regressions(aligned: Aligned, scoring: Scoring) -> tuple[pl.DataFrame, list[TestRow]]:
    outcome = on_scale(aligned.outcome, scoring.scale)
    rows, tests = [], list[TestRow]()
    for models in (*permutations(aligned.forecasts, 1), *permutations(aligned.forecasts, 2)):
        forecasts = [on_scale(aligned.forecasts[model], scoring.scale) for model in models]
        fit = regressions.regress(outcome, forecasts, aligned.horizon)
        model, against = (*models, None)[:2]
        name, test = (
            ("encompassing", regressions.encompassing)
            if against
            else ("mz", regressions.mincer_zarnowitz)
        )
        tests.append(
            (
                name,
                None,
                model,
                against,
                TestResult(reason=fit) if isinstance(fit, str) else test(fit),
            )
        )
        if not isinstance(fit, str):
            row = {"test": name, "model": model, "against": against, "r_squared": fit.r_squared}
            for term, value, error in zip(_TERMS, fit.coefficients, fit.errors, strict=False):
                row |= {term: value, f"se_{term}": error}
            rows.append(row)
    return pl.DataFrame(rows, _REGRESSIONS), tests


def _confidence_sets(daily: DailyLosses, scoring: Scoring, seed: int) -> pl.DataFrame:
    """With too few days every model stays. One whose loss is undefined is out."""
    rows = []
    for loss, by_model in daily.items():
        p_values = {}
        if defined := _defined(by_model):
            found = confidence_set(np.column_stack(list(defined.values())), scoring.resamples, seed)
            p_values = dict(zip(defined, found.tolist(), strict=True))
        for model, values in by_model.items():
            p_value = p_values.get(model)
            kept = (
                np.isfinite(values).all()
                if p_value is None
                else p_value >= round(1 - scoring.confidence, 12)
            )
            rows.append((loss, model, p_value, bool(kept)))
    return pl.DataFrame(rows, _MCS, orient="row")
