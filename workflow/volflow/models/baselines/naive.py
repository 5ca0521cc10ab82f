"""The last value: f(t+h) = y(t)."""

import numpy as np

from volflow.config.models.baselines import Naive
from volflow.models.shared.protocol import Fits, Forecasts
from volflow.models.shared.windows import Windows


def fit(settings: Naive, windows: Windows, steps: int) -> Fits:
    return Fits.ok(len(windows))


def forecast(settings: Naive, fits: Fits, history: Windows, steps: int) -> Forecasts:
    return Forecasts(np.repeat(history.last(settings.observed), steps, axis=1))
