"""The lower tail of a standardised return: its quantile, and its mean beyond that."""

import numpy as np
from scipy import special

from volflow.arrays import Floats, Ints
from volflow.config.studies import FEWEST_RESIDUALS, MOST_RESIDUALS

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def from_density(dist: str, level: float, nu: Floats, skew: Floats) -> tuple[Floats, Floats]:
    """For each day's shape. The mean is the integral of the quantiles below `level`."""
    # Fits are held for many days, so each run of equal shapes is computed once.
    shapes = np.nan_to_num(np.stack([nu, skew]))
    fresh = (np.diff(shapes, prepend=np.nan) != 0).any(axis=0)
    shapes, which = shapes[:, fresh], np.cumsum(fresh) - 1
    root = (_NODES + 1) / 2  # the fourth root of the chance, in which even a fat tail is smooth
    quantiles = _quantile(dist, level * np.append(root**4, 1.0), *shapes[:, :, None])
    quantiles = np.broadcast_to(quantiles, (shapes.shape[1], len(root) + 1))
    return quantiles[which, -1], (quantiles[:, :-1] * (2 * _WEIGHTS * root**3)).sum(axis=1)[which]


def _quantile(dist: str, chance: Floats, nu: Floats, skew: Floats) -> Floats:
    """For chances below a half. Student's t is Hansen's with no skew."""
    quantile: Floats
    if dist == "normal":
        quantile = special.ndtri(chance)
    elif dist == "ged":
        width = np.exp((special.gammaln(1 / nu) - special.gammaln(3 / nu)) / 2)
        quantile = -width * special.gammainccinv(1 / nu, 2 * chance) ** (1 / nu)
    else:
        peak = np.exp(special.gammaln((nu + 1) / 2) - special.gammaln(nu / 2)) / np.sqrt(
            np.pi * (nu - 2)
        )
        shift = 4 * skew * peak * (nu - 2) / (nu - 1)
        side = np.where(chance < (1 - skew) / 2, 1 - skew, 1 + skew)
        student = special.stdtrit(nu, np.where(side == 1 - skew, chance, chance + skew) / side)
        quantile = (side * student * np.sqrt(1 - 2 / nu) - shift) / np.sqrt(
            1 + 3 * skew**2 - shift**2
        )
    return quantile


def from_history(residuals: Floats, known: Ints, level: float) -> tuple[Floats, Floats]:
    """For each day, from the latest of the first `known` residuals. NaN while there are too few."""
    quantile, mean = np.full((2, len(known)), np.nan)
    for day in np.flatnonzero(known >= FEWEST_RESIDUALS):
        past = residuals[max(0, known[day] - MOST_RESIDUALS) : known[day]]
        rank = max(1, round(level * (len(past) + 1)))  # the next falls below it with this chance
        lowest = np.partition(past, rank - 1)[:rank]
        quantile[day], mean[day] = lowest[-1], lowest.mean()
    return quantile, mean
