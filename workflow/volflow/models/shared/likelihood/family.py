"""GARCH-type models: a mean equation, a variance equation and a density, composed.

    r(t) = mu + phi r(t-1) + e(t),    e(t) = sqrt(h(t)) z(t)

A model supplies only its `Variance`. Each sample is centred and scaled by its own moments
before it is fitted, so that results do not depend on the units of the returns.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from volflow.arrays import Floats
from volflow.config.models.garch import GarchFamily
from volflow.models.shared.likelihood.densities import DENSITIES, Density
from volflow.models.shared.likelihood.estimate import Starts, estimate, filtered
from volflow.models.shared.likelihood.recursion import Bounds, Day, Named, Prepared, Scalar
from volflow.models.shared.likelihood.returns import (
    MEAN_BOUNDS,
    MOMENTS,
    apply_scaling,
    presample,
    scale_returns,
)
from volflow.models.shared.likelihood.stale import many_zeros, without_halts
from volflow.models.shared.protocol import Fits, Forecasts
from volflow.models.shared.samples import Samples

_MEAN_SIZE = 0.75  # E|z| under Student's t with 6 degrees of freedom
_WILD = 10.0  # standard deviations; with such a day, a poor start may lead to the highest peak


@dataclass(frozen=True)
class Variance(ABC):
    """A variance equation for residuals of variance about 1. Its state is h, or ln h."""

    stationary: bool
    in_logs = False

    @property
    @abstractmethod
    def bounds(self) -> Bounds: ...

    @abstractmethod
    def starts(self, typical: Scalar) -> Starts:
        """Candidates for samples whose variance on most days is `typical`."""

    @abstractmethod
    def parameters(self, point: Named) -> Named: ...

    @abstractmethod
    def start(self, p: Named, presample: Scalar) -> Scalar:
        """The first day's state, if h and the squared residual were `presample` the day before."""

    @abstractmethod
    def advance(self, p: Named, state: Scalar, residual: Scalar) -> Scalar: ...

    @abstractmethod
    def persistence(self, p: Named, density: Density) -> Floats:
        """The share of today's state that is expected to carry over to tomorrow's."""

    def variance(self, state: Scalar) -> Scalar:
        return state

    def expected(self, p: Named, state: Floats, density: Density, steps: int) -> Floats:
        """E h for 1, 2, ... days ahead, given the next day's state: (samples, steps)."""
        path, persistence = [state], self.persistence(p, density)
        while len(path) < steps:
            path.append(p["omega"] + persistence * path[-1])
        return np.stack(path, axis=1)

    def diagnostics(self, p: Named, density: Density) -> dict[str, Floats]:
        """Further columns for the fits file."""
        return {"persistence": self.persistence(p, density)}


@dataclass(frozen=True)
class _Composed:
    equation: Variance
    mean: str
    exog: int
    states = ("h",)

    @property
    def regressors(self) -> list[str]:
        return [f"x{index}" for index in range(self.exog)]

    @property
    def bounds(self) -> Bounds:
        # In levels, a negative weight could make a variance negative.
        weights = dict.fromkeys(self.regressors, (-10.0 if self.equation.in_logs else 0.0, 10.0))
        return {**MEAN_BOUNDS[self.mean], **self.equation.bounds, **weights}

    def parameters(self, point: Named) -> Named:
        means = {name: point[name] for name in MEAN_BOUNDS[self.mean]}
        return {
            **means,
            **self.equation.parameters(point),
            **{x: point[x] for x in self.regressors},
        }

    def start(self, p: Named, known: Named) -> Named:
        state = self.equation.start(p, presample(p, known))
        return {"h": sum((p[x] * known[x] for x in self.regressors), state)}

    def step(self, p: Named, state: Named, today: Named, yesterday: Named) -> Day:
        residual = today["r"]
        if "mu" in p:
            residual -= p["mu"]
        if "phi" in p:
            residual -= p["phi"] * yesterday["r"]
        following = self.equation.advance(p, state["h"], residual)
        following = sum((p[x] * today[x] for x in self.regressors), following)
        return Day(residual, self.equation.variance(state["h"]), {"h": following})


def fit(equation: Variance, settings: GarchFamily, samples: Samples) -> Fits:
    model = _Composed(equation, settings.mean, len(settings.exog))
    density = DENSITIES[settings.dist]
    samples, _ = without_halts(samples)
    scaled = scale_returns(samples, settings.mean, settings.init, settings.squeeze)
    held, usable = dict(scaled.held), scaled.usable & (samples.lengths >= settings.min_rows)
    for x, column in zip(model.regressors, settings.exog, strict=True):
        values = samples.values(column)
        centre = samples.mean(values) if equation.in_logs else np.zeros(len(samples))
        size = np.sqrt(samples.mean((values - samples.repeat(centre)) ** 2))
        size = np.where(size > 1e-9 * abs(centre), size, 1.0)  # a constant regressor does nothing
        held |= {
            f"{x}_centre": centre,
            f"{x}_size": size,
            x: (samples.mean(values) - centre) / size,
        }
    prepared = _prepared(model, settings, samples, scaled.values, held)

    def report(p: Named) -> Named:
        return _in_units(model, settings, p, held)

    others: Named = {**scaled.mean_start, **dict.fromkeys(model.regressors, 0.0)}
    sizes = np.abs(scaled.values)
    hopeless = np.where(np.maximum.reduceat(sizes, samples.offsets) > _WILD, 30.0, 10.0)
    typical: Scalar = 1.0
    stale: Scalar = False
    if density.bounds:  # fat tails discount the wild days, which may be most of the variance
        typical = np.minimum(1.0, (samples.mean(sizes) / _MEAN_SIZE) ** 2)
        stale = many_zeros(samples)
    starts = [[{**others, **start} for start in group] for group in equation.starts(typical)]
    found = estimate(
        model, density, prepared, starts, report, usable, hopeless, scaled.mean_start, stale
    )
    loglik = found.loglik - prepared.days * np.log(held["scale"])
    columns = {"loglik": loglik, **found.parameters}
    columns |= equation.diagnostics(found.parameters, density)
    return Fits(found.status, columns, held | {"point": found.point})


def forecast(
    equation: Variance, settings: GarchFamily, fits: Fits, history: Samples, steps: int
) -> Forecasts:
    model, held = _Composed(equation, settings.mean, len(settings.exog)), fits.held
    density = DENSITIES[settings.dist]

    def prepare(samples: Samples, held: Named) -> Prepared:
        return _prepared(model, settings, samples, apply_scaling(samples, held), held)

    p, state, last = filtered(model, density, prepare, history, held, held["point"])
    variance = equation.expected(p, state["h"], density, steps)
    mu, phi = p.get("mu", 0.0), p.get("phi", 0.0)
    mean = np.empty_like(variance)
    mean[:, 0] = mu + phi * last["r"]
    for step in range(1, steps):
        mean[:, step] = mu + phi * mean[:, step - 1]
        variance[:, step] += phi**2 * variance[:, step - 1]
    scale = held["scale"][:, None]
    return Forecasts(variance * scale**2, mean=held["centre"][:, None] + scale * mean)


def _prepared(
    model: _Composed, settings: GarchFamily, samples: Samples, returns: Floats, held: Named
) -> Prepared:
    rows = {"r": returns}
    for x, column in zip(model.regressors, settings.exog, strict=True):
        centred = samples.values(column) - samples.repeat(held[f"{x}_centre"])
        rows[x] = centred / samples.repeat(held[f"{x}_size"])
    lag = int(settings.mean == "ar1")
    known = {name: held[name] for name in (*MOMENTS, *model.regressors)}
    return Prepared(rows, samples.offsets + lag, samples.lengths - lag, known)


def _in_units(model: _Composed, settings: GarchFamily, p: Named, held: Named) -> Named:
    """Undo the centring and scaling."""
    out, scale = dict(p), held["scale"]
    if "mu" in p:
        out["mu"] = scale * p["mu"] + held["centre"] * (1 - p.get("phi", 0.0))
    if model.equation.in_logs:
        out["omega"], unit = p["omega"] + (1 - p["beta"]) * np.log(scale**2), 1.0
    else:
        out["omega"], unit = p["omega"] * scale**2, scale**2
    for x, column in zip(model.regressors, settings.exog, strict=True):
        weight = out[f"exog_{column}"] = out.pop(x) * unit / held[f"{x}_size"]
        out["omega"] = out["omega"] - weight * held[f"{x}_centre"]
    return out
