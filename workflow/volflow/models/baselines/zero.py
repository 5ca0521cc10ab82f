"""No change in the price: f(t+h) = 0."""

import numpy as np

from volflow.config.models.baselines import Zero
from volflow.models.shared.protocol import Fits, Forecasts
from volflow.models.shared.windows import Windows


def fit(settings: Zero, windows: Windows, steps: int) -> Fits:
    return Fits.ok(len(windows))


def forecast(settings: Zero, fits: Fits, history: Windows, steps: int) -> Forecasts:
    return Forecasts(np.zeros((len(history), steps)))
