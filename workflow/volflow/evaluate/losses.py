"""Measures of forecast error. The error is always forecast minus outcome."""

import numpy as np

from volflow.arrays import Floats


def on_scale(variances: Floats, scale: str) -> Floats:
    """Square roots under `volatility`, where a negative forecast counts as zero."""
    return np.sqrt(np.maximum(variances, 0)) if scale == "volatility" else variances


def qlike(forecast: Floats, outcome: Floats) -> Floats:
    """y / f - ln(y / f) - 1, for variances. NaN where f is not positive.

    At y = 0 the term ln y is infinite, but it is the same for every model. There the smallest
    positive outcome stands in for y inside the logarithm, which leaves every difference between
    two models exactly as it is under the form ln f + y / f.
    """
    positive = outcome[outcome > 0]
    floor = positive.min() if positive.size else 1.0
    forecast = np.where(forecast > 0, forecast, np.nan)
    loss: Floats = outcome / forecast - np.log(np.maximum(outcome, floor) / forecast) - 1
    return loss


def daily_losses(forecast: Floats, outcome: Floats, scale: str, signed: bool) -> dict[str, Floats]:
    """The losses that tests are run on, day by day."""
    error = on_scale(forecast, scale) - on_scale(outcome, scale)
    losses = {"mse": error**2, "mae": np.abs(error)}
    return losses if signed else losses | {"qlike": qlike(forecast, outcome)}


def summary_losses(forecast: Floats, outcome: Floats, scale: str, signed: bool) -> dict[str, float]:
    """Every criterion over the whole sample. One that is undefined is NaN."""
    daily = daily_losses(forecast, outcome, scale, signed)
    forecast, outcome = on_scale(forecast, scale), on_scale(outcome, scale)
    error = forecast - outcome
    losses = {name: _mean(values) for name, values in daily.items()} | {
        "rmse": _mean(error**2) ** 0.5,
        "r2": 1 - _mean(error**2) / (_mean((outcome - _mean(outcome)) ** 2) or np.nan),
        "me": _mean(error),
        "medae": _median(np.abs(error)),
        "rmedse": _median(error**2) ** 0.5,
        "rmse_under": _mean(error[error < 0] ** 2) ** 0.5,
        "rmse_over": _mean(error[error > 0] ** 2) ** 0.5,
        "percent_under": 100 * _mean(error < 0),
        "percent_over": 100 * _mean(error > 0),
    }
    return losses if signed else losses | _percentages(forecast, outcome)


def _percentages(forecast: Floats, outcome: Floats) -> dict[str, float]:
    """|f - y| over y where y > 0, and over (f + y) / 2, plain and weighted by y / mean(y)."""
    size = (np.abs(forecast) + outcome) / 2
    percent = 100 * np.abs(forecast - outcome) / np.where(size > 0, size, 1.0)
    weighted = percent * outcome / (_mean(outcome) or np.nan)
    return {
        "mape": 100 * _mean(np.abs(forecast - outcome)[outcome > 0] / outcome[outcome > 0]),
        "smape": _mean(percent),
        "smedape": _median(percent),
        "smwape": _mean(weighted),
        "smedwape": _median(weighted),
    }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if values.size else np.nan


def _median(values: Floats) -> float:
    return float(np.median(values)) if values.size else np.nan
