"""The exponentially weighted moving average.

    m(t+1) = decay m(t) + (1 - decay) x(t),    f(t+h) = ratio m(t+1)

The average starts at the sample's mean of x. `ratio` is the sample's mean of the target over
that of x: 1 unless x is another column, such as open-to-close RV for a close-to-close target.
"""

import numpy as np

from volflow.config.models.baselines import Ewma
from volflow.models.shared.protocol import Fits, Forecasts, Status
from volflow.models.shared.samples import Samples


def fit(settings: Ewma, samples: Samples, steps: int) -> Fits:
    level = samples.mean(samples.values(settings.driver))
    target = samples.mean(samples.values(settings.observed))
    status = np.where(level == 0, Status.FAILED, Status.OK)
    return Fits(status, {"ratio": target / level}, {"level": level})


def forecast(settings: Ewma, fits: Fits, history: Samples, steps: int) -> Forecasts:
    powers = settings.decay ** np.arange(history.lengths.max() + 1)
    age = history.repeat(history.lengths - 1) - history.positions
    average = (1 - settings.decay) * history.sum(powers[age] * history.values(settings.driver))
    average += powers[history.lengths] * fits.held["level"]
    return Forecasts(np.repeat((fits.columns["ratio"] * average)[:, None], steps, axis=1))
