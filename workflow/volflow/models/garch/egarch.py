"""EGARCH(1,1):  ln h(t) = omega + alpha (|z(t-1)| - sqrt(2/pi)) + gamma z(t-1) + beta ln h(t-1).

Where a large z lowers h, the next z is larger still, and the filter can run away. So alpha is
not negative, and a day's news, alpha |z| + gamma z, has a limit on either side.
"""

import math

import jax.numpy as jnp
import numpy as np

from volflow.arrays import Floats
from volflow.config.models.garch import Egarch
from volflow.models.shared.likelihood import family
from volflow.models.shared.likelihood.arithmetic import reciprocal
from volflow.models.shared.likelihood.densities import Density, Ged
from volflow.models.shared.likelihood.estimate import Starts
from volflow.models.shared.likelihood.family import Variance
from volflow.models.shared.likelihood.recursion import BELOW_ONE, LOG_LIMIT, Bounds, Named, Scalar
from volflow.models.shared.protocol import Fits, Forecasts
from volflow.models.shared.samples import Samples

_MEAN_SIZE = math.sqrt(2 / math.pi)
_NEWS = -0.4, 4.0  # the range in which it counts in full
_ROOM = 0.4  # the most that it can add beyond that
_GRID = (  # (alpha, beta)
    ((0.1, 0.1), (0.3, 0.4), (0.2, 0.7)),
    ((0.1, 0.9), (0.3, 0.9), (0.15, 0.96)),
    ((0.02, 0.98), (0.08, 0.985), (0.2, 0.98)),
)


class EgarchVariance(Variance):
    in_logs = True

    @property
    def bounds(self) -> Bounds:
        shocks = {"omega": (-10.0, 10.0), "alpha": (0.0, 5.0), "gamma": (-5.0, 5.0)}
        return shocks | {"beta": (0.0, BELOW_ONE if self.stationary else 1.1)}

    def starts(self, typical: Scalar) -> Starts:
        return [
            [
                {
                    "omega": (1 - beta) * np.log(typical),
                    "alpha": alpha,
                    "gamma": gamma,
                    "beta": beta,
                }
                for alpha, beta in group
                for gamma in (-0.1, 0.0, 0.06)
            ]
            for group in _GRID
        ]

    def parameters(self, point: Named) -> Named:
        return {name: point[name] for name in self.bounds}

    def start(self, p: Named, presample: Scalar) -> Scalar:
        return p["omega"] + p["beta"] * jnp.log(presample)

    def advance(self, p: Named, state: Scalar, residual: Scalar) -> Scalar:
        z = residual * jnp.exp(-0.5 * state)
        news = _limited(p["alpha"] * jnp.abs(z) + p["gamma"] * z)
        steady = p["omega"] - p["alpha"] * _MEAN_SIZE + p["beta"] * state
        return jnp.clip(steady + news, -LOG_LIMIT, LOG_LIMIT)

    def variance(self, state: Scalar) -> Scalar:
        return jnp.exp(state)

    def persistence(self, p: Named, density: Density) -> Scalar:
        return p["beta"]

    def expected(self, p: Named, state: Floats, density: Density, steps: int) -> Floats:
        """E h is not exp(E ln h): a shock j days back adds the factor E exp(beta^j shock)."""
        state = np.where(np.abs(state) < LOG_LIMIT, state, np.nan)
        path, factors = [state], 0.0
        for back in range(steps - 1):
            state = p["omega"] + p["beta"] * state
            size, sign = p["beta"] ** back * p["alpha"], p["beta"] ** back * p["gamma"]
            halves = _half_mgf(size + sign, p, density) + _half_mgf(size - sign, p, density)
            factors += np.log(halves) - size * _MEAN_SIZE
            path.append(state + factors)
        return np.exp(np.stack(path, axis=1))


def _limited(news: Scalar) -> Scalar:
    """Level off beyond the range, with no kink to halt a climb."""
    inside = jnp.clip(news, *_NEWS)
    excess = news - inside
    return inside + excess * reciprocal(1 + jnp.abs(excess) / _ROOM)


def _half_mgf(slope: Floats, p: Named, density: Density) -> Scalar:
    """E exp(slope z) 1{z > 0}, by quadrature. The normal is the GED with nu = 2."""
    nu = (p["nu"] if isinstance(density, Ged) else np.full(len(slope), 2.0))[:, None]
    nodes, weights = np.polynomial.legendre.leggauss(96)
    x = (nodes + 1) / 2 * 60 ** (1 / nu)  # in units of the width, to where the density is e^-60
    mass = weights * np.exp(-(x**nu))
    growth = np.exp(slope[:, None] * Ged().width({"nu": nu}) * x)
    return (mass * growth).sum(axis=1) / (2 * mass.sum(axis=1))


def fit(settings: Egarch, samples: Samples, steps: int) -> Fits:
    return family.fit(EgarchVariance(settings.stationary), settings, samples)


def forecast(settings: Egarch, fits: Fits, history: Samples, steps: int) -> Forecasts:
    return family.forecast(EgarchVariance(settings.stationary), settings, fits, history, steps)
