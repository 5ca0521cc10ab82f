"""Returns made ready for a GARCH-type fit: squeezed, scaled, and with a pre-sample variance."""

from typing import NamedTuple

import numpy as np

from volflow.arrays import Bools, Floats
from volflow.models.shared.likelihood.recursion import Bounds, Named, Scalar
from volflow.models.shared.samples import Samples

MEAN_BOUNDS: dict[str, Bounds] = {
    "zero": {},
    "constant": {"mu": (-10.0, 10.0)},
    "ar1": {"mu": (-10.0, 10.0), "phi": (-0.9999, 0.9999)},
}
MOMENTS = ("yy", "y", "x", "xy", "xx", "one")
"""Means over the scored days of products of the return (y) and the day before's (x)."""

_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)


class Scaled(NamedTuple):
    values: Floats
    held: dict[str, Floats]
    """What `apply_scaling` and `presample` need."""
    mean_start: dict[str, Floats]
    """Least-squares estimates of the mean equation."""
    usable: Bools
    """False where the mean equation leaves nothing to explain, as with constant prices."""


def scale_returns(samples: Samples, mean: str, init: str, squeeze: float | None) -> Scaled:
    values = samples.values("return")
    held = {}
    if squeeze:
        centre = samples.mean(values)
        squares = samples.sum((values - samples.repeat(centre)) ** 2)
        reach = squeeze * np.sqrt(squares / (samples.lengths - 1))
        held = {"low": centre - reach, "high": centre + reach}
        values = np.clip(values, samples.repeat(held["low"]), samples.repeat(held["high"]))
    centre = np.zeros(len(samples)) if mean == "zero" else samples.mean(values)
    values -= samples.repeat(centre)
    scale = np.sqrt(samples.mean(values * values))
    usable = scale > 1e-9 * np.abs(centre)
    scale = np.where(usable, scale, 1.0)
    values /= samples.repeat(scale)

    m = _moments(samples, values, lagged=mean == "ar1")
    phi = np.nan_to_num((m["xy"] - m["x"] * m["y"]) / (m["xx"] - m["x"] ** 2)).clip(-0.999, 0.999)
    start = {"mu": m["y"] - phi * m["x"], "phi": phi}
    start = {name: start[name] for name in MEAN_BOUNDS[mean]}
    usable &= presample(start, m) > 1e-9
    if init == "backcast":
        m = dict.fromkeys(MOMENTS, 0 * scale) | {"yy": _backcast(samples, values, start)}
    return Scaled(values, held | m | {"centre": centre, "scale": scale}, start, usable)


def apply_scaling(history: Samples, held: Named) -> Floats:
    """Treat a fit's whole history as its sample was treated, with the same thresholds."""
    values = history.values("return")
    if "low" in held:
        values = np.clip(values, history.repeat(held["low"]), history.repeat(held["high"]))
    values -= history.repeat(held["centre"])
    values /= history.repeat(held["scale"])
    return values


def presample(p: Named, m: Named) -> Scalar:
    """The mean of (y - mu - phi x)^2. A backcast is constant: all its moments but `yy` are 0."""
    mu, phi = p.get("mu", 0.0), p.get("phi", 0.0)
    square = m["yy"] + mu * mu * m["one"] + phi * phi * m["xx"]
    return square + 2 * (mu * phi * m["x"] - mu * m["y"] - phi * m["xy"])


def _moments(samples: Samples, values: Floats, lagged: bool) -> dict[str, Floats]:
    total, squares = samples.sum(values), samples.sum(values * values)
    one = np.ones(len(samples))
    if not lagged:
        sums, days = (
            {"y": total, "yy": squares, "x": 0 * one, "xx": 0 * one, "xy": 0 * one},
            samples.lengths,
        )
    else:
        first, last = values[samples.offsets], values[samples.offsets + samples.lengths - 1]
        products = values * np.roll(values, 1)
        products[samples.offsets] = 0
        sums = {"y": total - first, "yy": squares - first**2, "xy": samples.sum(products)}
        sums |= {"x": total - last, "xx": squares - last**2}
        days = samples.lengths - 1
    return {name: value / days for name, value in sums.items()} | {"one": one}


def _backcast(samples: Samples, values: Floats, start: Named) -> Floats:
    """Average the first 75 squared least-squares residuals with weights 0.94^j."""
    position = np.arange(len(_BACKCAST_WEIGHTS)) + ("phi" in start)
    inside = position < samples.lengths[:, None]
    at = samples.offsets[:, None] + np.where(inside, position, position[0])
    mu, phi = (np.reshape(start.get(name, 0.0), (-1, 1)) for name in ("mu", "phi"))
    weights = inside * _BACKCAST_WEIGHTS
    average: Floats = (weights * (values[at] - mu - phi * values[at - 1]) ** 2).sum(axis=1)
    return average / weights.sum(axis=1)  # type: ignore[no-any-return]
