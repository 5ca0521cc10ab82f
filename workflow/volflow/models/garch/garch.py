"""GARCH(1,1):  h(t) = omega + alpha e(t-1)^2 + beta h(t-1)."""

from volflow.arrays import Floats
from volflow.config.models.garch import Garch
from volflow.models.shared.likelihood import family
from volflow.models.shared.likelihood.densities import Density
from volflow.models.shared.likelihood.estimate import Starts
from volflow.models.shared.likelihood.family import Variance
from volflow.models.shared.likelihood.recursion import BELOW_ONE, Bounds, Named, Scalar
from volflow.models.shared.likelihood.starts import GRID
from volflow.models.shared.protocol import Fits, Forecasts
from volflow.models.shared.samples import Samples


class GarchVariance(Variance):
    """Under stationarity beta is fitted as a share of 1 - alpha, which makes the limit a bound."""

    @property
    def bounds(self) -> Bounds:
        if self.stationary:
            return {"omega": (1e-8, 10.0), "alpha": (0.0, 0.9999), "share": (0.0, BELOW_ONE)}
        return {"omega": (1e-8, 10.0), "alpha": (0.0, 10.0), "beta": (0.0, 1.0)}

    def starts(self, typical: Scalar) -> Starts:
        return [
            [
                {
                    "omega": typical * level * (1 - a - b),
                    "alpha": a,
                    "beta": b,
                    "share": b / (1 - a),
                }
                for a, b, level in group
            ]
            for group in GRID
        ]

    def parameters(self, point: Named) -> Named:
        beta = point["share"] * (1 - point["alpha"]) if self.stationary else point["beta"]
        return {"omega": point["omega"], "alpha": point["alpha"], "beta": beta}

    def start(self, p: Named, presample: Scalar) -> Scalar:
        return p["omega"] + (p["alpha"] + p["beta"]) * presample

    def advance(self, p: Named, state: Scalar, residual: Scalar) -> Scalar:
        return p["omega"] + p["alpha"] * residual**2 + p["beta"] * state

    def persistence(self, p: Named, density: Density) -> Scalar:
        return p["alpha"] + p["beta"]

    def diagnostics(self, p: Named, density: Density) -> dict[str, Floats]:
        """Returns have a fourth moment if E (alpha z^2 + beta)^2 is below 1."""
        alpha, beta = p["alpha"], p["beta"]
        shock = density.kurtosis(p) * alpha**2
        return super().diagnostics(p, density) | {
            "fourth_moment": shock + 2 * alpha * beta + beta**2
        }


def fit(settings: Garch, samples: Samples, steps: int) -> Fits:
    return family.fit(GarchVariance(settings.stationary), settings, samples)


def forecast(settings: Garch, fits: Fits, history: Samples, steps: int) -> Forecasts:
    return family.forecast(GarchVariance(settings.stationary), settings, fits, history, steps)
