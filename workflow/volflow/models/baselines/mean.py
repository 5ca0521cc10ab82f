"""The window's mean: f(t+h) = mean of y over the rows that were fitted."""

import numpy as np

from volflow.config.models.baselines import Mean
from volflow.models.shared.protocol import Fits, Forecasts
from volflow.models.shared.windows import Windows


def fit(settings: Mean, windows: Windows, steps: int) -> Fits:
    return Fits.ok(len(windows), const=windows.mean(windows.values(settings.observed)))


def forecast(settings: Mean, fits: Fits, history: Windows, steps: int) -> Forecasts:
    return Forecasts(np.repeat(fits.columns["const"][:, None], steps, axis=1))
