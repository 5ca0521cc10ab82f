"""HEAVY. With RM the realised measure, two equations that share no parameter:

    h(t) = omega    + alpha    RM(t-1) + beta    h(t-1)      the variance of the return
    m(t) = omega_rm + alpha_rm RM(t-1) + beta_rm m(t-1)      the mean of RM

Each is fitted by Gaussian quasi-likelihood and starts at the mean of the window's first sqrt(T)
values of what it explains. Only the second has to be stationary.
"""

from dataclasses import dataclass

import numpy as np

from volflow.arrays import Floats
from volflow.config.models.realised import Heavy, WithMeasure
from volflow.models.shared.likelihood.densities import DENSITIES
from volflow.models.shared.likelihood.estimate import estimate, final_state
from volflow.models.shared.likelihood.recursion import BELOW_ONE, Bounds, Day, Named, Sample
from volflow.models.shared.protocol import Columns, Fits, Forecasts
from volflow.models.shared.windows import Windows

_NORMAL = DENSITIES["normal"]
_GRID = (((0.2, 0.1), (0.7, 0.2), (0.5, 0.45)), ((0.35, 0.6), (0.2, 0.78), (0.05, 0.93)))


@dataclass(frozen=True)
class Equation:
    """Either equation, with what it explains and the measure both scaled to a mean of 1."""

    suffix: str

    @property
    def bounds(self) -> Bounds:
        alpha = (0.0, 0.9999 if self.suffix else 100.0)
        return {"omega": (1e-8, 10.0), "alpha": alpha, "beta": (0.0, BELOW_ONE)}

    def parameters(self, point: Named) -> Named:
        beta = point["beta"] * (1 - point["alpha"]) if self.suffix else point["beta"]
        return {"omega": point["omega"], "alpha": point["alpha"], "beta": beta}

    def start(self, p: Named, known: Named) -> Named:
        return {"h": known["first"]}

    def step(self, p: Named, state: Named, today: Named, yesterday: Named) -> Day:
        following = p["omega"] + p["alpha"] * today["measure"] + p["beta"] * state["h"]
        return Day(today["root"], state["h"], {"h": following})

    def explained(self, settings: WithMeasure, windows: Windows) -> Floats:
        return windows.values(settings.measure) if self.suffix else windows.values("return") ** 2

    def sample(self, settings: WithMeasure, windows: Windows, held: Columns) -> Sample:
        explained = self.explained(settings, windows) / windows.repeat(held[f"level{self.suffix}"])
        measure = windows.values(settings.measure) / windows.repeat(held["level_rm"])
        rows = {"root": np.sqrt(explained), "measure": measure}
        return Sample(
            rows, windows.offsets, windows.lengths, {"first": held[f"first{self.suffix}"]}
        )


RETURNS, MEASURE = Equation(""), Equation("_rm")


def scales(settings: WithMeasure, windows: Windows) -> dict[str, Floats]:
    """Return each equation's `level`, the mean of what it explains, and scaled `first` value."""
    held = {}
    count = np.sqrt(windows.lengths).astype(int)
    early = windows.positions < windows.repeat(count)
    for equation in (RETURNS, MEASURE):
        values = equation.explained(settings, windows)
        level = held[f"level{equation.suffix}"] = windows.mean(values)
        first = windows.sum(values * early) / count / level
        held[f"first{equation.suffix}"] = np.where(first > 0, first, 1.0)
    return held


def fit(settings: Heavy, windows: Windows, steps: int) -> Fits:
    held = scales(settings, windows)
    returns, measure = (fit_equation(each, settings, windows, held) for each in (RETURNS, MEASURE))
    # One day ahead, the target's own equation is all that the forecast rests on.
    own = returns if settings.target == "variance" else measure
    status = own.status if steps == 1 else np.maximum(own.status, measure.status)
    return Fits(
        status, {**returns.columns, **measure.columns}, {**held, **returns.held, **measure.held}
    )


def fit_equation(
    equation: Equation, settings: WithMeasure, windows: Windows, held: Columns
) -> Fits:
    suffix, level = equation.suffix, held[f"level{equation.suffix}"]

    def report(p: Named) -> Named:
        alpha = p["alpha"] * level / held["level_rm"]
        return {
            f"omega{suffix}": p["omega"] * level,
            f"alpha{suffix}": alpha,
            f"beta{suffix}": p["beta"],
        }

    starts = [
        [{"omega": 1 - a - b, "alpha": a, "beta": b / (1 - a) if suffix else b} for a, b in group]
        for group in _GRID
    ]
    usable = (held["level"] > 0) & (held["level_rm"] > 0)
    sample = equation.sample(settings, windows, held)
    found = estimate(equation, _NORMAL, sample, starts, report, usable)
    loglik = found.loglik - windows.lengths * np.log(level) / 2
    columns = {f"loglik{suffix}": loglik, **found.parameters}
    return Fits(found.status, columns, {f"point{suffix}": found.point})


def forecast(settings: Heavy, fits: Fits, history: Windows, steps: int) -> Forecasts:
    """Beyond the next day, the expected measure takes the place of the measure."""
    (p, h), (q, m) = (
        final_state(
            each,
            _NORMAL,
            each.sample(settings, history, fits.held),
            fits.held[f"point{each.suffix}"],
        )
        for each in (RETURNS, MEASURE)
    )
    variance, measure = [h["h"]], [m["h"]]
    while len(variance) < steps:
        variance.append(p["omega"] + p["alpha"] * measure[-1] + p["beta"] * variance[-1])
        measure.append(q["omega"] + (q["alpha"] + q["beta"]) * measure[-1])
    path, level = (variance, "level") if settings.target == "variance" else (measure, "level_rm")
    return Forecasts(np.stack(path, axis=1) * fits.held[level][:, None])
