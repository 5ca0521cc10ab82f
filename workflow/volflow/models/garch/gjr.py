"""GJR-GARCH(1,1):  h(t) = omega + (alpha + gamma 1{e(t-1) < 0}) e(t-1)^2 + beta h(t-1)."""

import jax.numpy as jnp

from volflow.config.models.garch import Gjr
from volflow.models.shared.likelihood import family
from volflow.models.shared.likelihood.densities import Density
from volflow.models.shared.likelihood.estimate import Starts
from volflow.models.shared.likelihood.family import Variance
from volflow.models.shared.likelihood.recursion import BELOW_ONE, Bounds, Named, Scalar
from volflow.models.shared.likelihood.starts import GRID
from volflow.models.shared.protocol import Fits, Forecasts
from volflow.models.shared.samples import Samples


class GjrVariance(Variance):
    """The coordinate `fall` is alpha + gamma, the weight of a negative shock.

    Under stationarity `fall` and beta are fitted as shares of what the limit leaves them.
    """

    @property
    def bounds(self) -> Bounds:
        most = 0.9999 if self.stationary else 10.0
        shocks = {"omega": (1e-8, 10.0), "alpha": (0.0, most), "fall": (0.0, most)}
        return shocks | {"beta": (0.0, BELOW_ONE if self.stationary else 1.0)}

    def starts(self, typical: Scalar) -> Starts:
        def point(shock: float, beta: float, level: float, tilt: float) -> Named:
            alpha, fall = shock * (1 - tilt), shock * (1 + tilt)
            omega = typical * level * (1 - shock - beta)
            if self.stationary:
                fall, beta = fall / (2 - alpha), beta / (1 - shock)
            return {"omega": omega, "alpha": alpha, "fall": fall, "beta": beta}

        return [
            [point(*each, tilt) for each in group for tilt in ((-0.8, 0, 0.8) if each[0] else (0,))]
            for group in GRID
        ]

    def parameters(self, point: Named) -> Named:
        alpha, fall, beta = point["alpha"], point["fall"], point["beta"]
        if self.stationary:
            fall = fall * (2 - alpha)
            beta = beta * (1 - (alpha + fall) / 2)
        return {"omega": point["omega"], "alpha": alpha, "gamma": fall - alpha, "beta": beta}

    def start(self, p: Named, presample: Scalar) -> Scalar:
        return p["omega"] + (p["alpha"] + p["gamma"] / 2 + p["beta"]) * presample

    def advance(self, p: Named, state: Scalar, residual: Scalar) -> Scalar:
        weight = p["alpha"] + jnp.where(residual < 0, p["gamma"], 0.0)
        return p["omega"] + weight * residual**2 + p["beta"] * state

    def persistence(self, p: Named, density: Density) -> Scalar:
        return p["alpha"] + p["gamma"] * density.downside_variance(p) + p["beta"]


def fit(settings: Gjr, samples: Samples, steps: int) -> Fits:
    return family.fit(GjrVariance(settings.stationary), settings, samples)


def forecast(settings: Gjr, fits: Fits, history: Samples, steps: int) -> Forecasts:
    return family.forecast(GjrVariance(settings.stationary), settings, fits, history, steps)
