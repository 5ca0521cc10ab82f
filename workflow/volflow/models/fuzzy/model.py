"""Fit and forecast fuzzy GARCH and fuzzy HEAVY-r. The equation is in `rules`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from volflow.arrays import Floats, Ints
from volflow.config.models.fuzzy import Fuzzy, FuzzyHeavy
from volflow.config.models.garch import Garch
from volflow.models.fuzzy.rules import CENTRE_LIMIT, WIDTHS, Limits, Series, Shape, decode
from volflow.models.fuzzy.search import Effort, forecast_tile, search_tile
from volflow.models.garch import garch
from volflow.models.realised import heavy
from volflow.models.shared.likelihood.errors import sandwich, with_errors
from volflow.models.shared.likelihood.recursion import BELOW_ONE
from volflow.models.shared.protocol import Columns, Fits, Forecasts, Status
from volflow.models.shared.samples import Samples
from volflow.models.shared.search_inputs import padded_length, rounded
from volflow.optimise.clusters import centres, gap_statistic
from volflow.optimise.genetic import Genetic
from volflow.optimise.krill import KrillHerd

_MOST_RULES = 6  # that the gap statistic tries
# Samples per compiled call. On a CPU the population alone fills the vector units: wider searches
# were no faster per sample, and could not stop early one by one.
_SEARCH_TILE, _FORECAST_TILE = 1, 32
_PER_RULE = ("centre", "width", "omega")


def fit(settings: Fuzzy, samples: Samples, steps: int) -> Fits:
    plain = _plain_fit(settings, samples)
    held, status = dict(plain.held), plain.status.copy()
    most = _MOST_RULES if settings.rules == "gap" else settings.rules

    def blank(*shape: int) -> Floats:
        return np.full((len(samples), *shape), np.nan)

    columns: dict[str, Any] = {"loglik": blank(), "loglik_plain": plain.columns["loglik"]}
    columns["rules"] = counts = np.full(len(samples), most)
    scaled = [
        rounded(r / np.sqrt(level), 28)
        for r, level in zip(samples.each("return"), held["level"], strict=True)
    ]
    (usable,) = (status != Status.FAILED).nonzero()
    if settings.rules == "gap":
        columns |= {"gap": blank(most), "gap_error": blank(most)}
        for i in usable:
            counts[i], columns["gap"][i], columns["gap_error"][i] = gap_statistic(scaled[i], most)
    names = _parameter_names(_shape(settings, most))
    columns |= {prefix + name: blank() for prefix in ("", "se_") for name in names}
    columns["convergence"] = blank(settings.generations + 1)
    held["genes"] = blank(most * _shape(settings, 1).genes)

    method = Genetic() if settings.optimiser == "ga" else KrillHerd()
    effort = Effort(method, settings.population, settings.generations, settings.polish)
    for shape, group in _groups(settings, counts, samples.lengths, usable):
        # One rule with one lag of each kind is the plain model, whose peak is known already.
        searching = shape[:3] != (1, 1, 1)
        for name in ("omega", "alpha", "beta") if searching else ():
            held[name][group] = rounded(held[name][group], 16)
        own = {name: values[group] for name, values in held.items()}
        limits, series = _limits(own), _series(settings, samples.take(group), own)
        if searching:
            series = jax.tree.map(lambda x: rounded(x, 28) if x.dtype == float else x, series)
        start = np.array([centres(scaled[i], shape.rules) for i in group])
        search = partial(search_tile, shape, effort if searching else Effort(method, 2, 0, False))
        genes = _plain_genes(shape, limits, own, start)
        found = _in_tiles(search, _SEARCH_TILE, limits, series, genes, samples.seeds[group])
        order = _by_centre(shape, found.genes)
        point = np.take_along_axis(found.genes, order, axis=1)
        free = (found.genes > 0) & (found.genes < 1)
        status[group] = np.where(free.all(axis=1), Status.OK, Status.BOUNDARY)
        free &= np.diagonal(found.information, axis1=1, axis2=2) > 1e-9  # a lone rule's centre
        covariance = sandwich(found.information, found.outer, free)
        covariance = covariance[
            np.arange(len(group))[:, None, None], order[:, :, None], order[:, None]
        ]
        for name, values in with_errors(
            partial(_published, shape, own), point.T, covariance
        ).items():
            columns[name][group] = values
        units = samples.lengths[group] * np.log(own["level"]) / 2
        columns["loglik"][group] = -found.cost - units
        columns["convergence"][group, : found.history.shape[1]] = -found.history - units[:, None]
        held["genes"][group, : point.shape[1]] = point
    return Fits(status, columns, held)


def forecast(settings: Fuzzy, fits: Fits, history: Samples, steps: int) -> Forecasts:
    value = np.empty((len(history), 1))
    for shape, group in _groups(
        settings, fits.columns["rules"], history.lengths, np.arange(len(history))
    ):
        own = fits.take(group).held
        series = _series(settings, history.take(group), own)
        genes = own["genes"][:, : shape.rules * shape.genes]
        value[group, 0] = own["level"] * _in_tiles(
            partial(forecast_tile, shape), _FORECAST_TILE, _limits(own), series, genes
        )
    return Forecasts(value)


def _plain_fit(settings: Fuzzy, samples: Samples) -> Fits:
    """Fit the nested model. Hold its parameters and first variance, scaled as in `rules`."""
    if isinstance(settings, FuzzyHeavy):
        held = heavy.scales(settings, samples)
        fits = heavy.fit_equation(heavy.RETURNS, settings, samples, held)
        level, shock_level, first = held["level"], held["level_rm"], held["first"]
    else:
        fits = garch.fit(Garch(mean="zero"), samples, 1)
        level = shock_level = fits.held["scale"] ** 2
        first = np.ones(len(samples))
    p = fits.columns
    scaled = {
        "omega": p["omega"] / level,
        "alpha": p["alpha"] * shock_level / level,
        "beta": p["beta"],
    }
    return Fits(
        fits.status, p, scaled | {"level": level, "shock_level": shock_level, "first": first}
    )


def _shape(settings: Fuzzy, rules: int) -> Shape:
    return Shape(
        rules, settings.shock_lags, settings.variance_lags, isinstance(settings, FuzzyHeavy)
    )


def _groups(
    settings: Fuzzy, counts: Ints, lengths: Ints, members: Ints
) -> Iterator[tuple[Shape, Ints]]:
    """Yield the samples that share compiled code."""
    keys = np.stack([counts, padded_length(lengths)], axis=1)[members]
    for key in np.unique(keys, axis=0):
        yield _shape(settings, int(key[0])), members[(keys == key).all(axis=1)]


def _series(settings: Fuzzy, samples: Samples, held: Columns) -> Series:
    def rows(column: str, scale: Floats) -> Floats:
        inside = np.arange(padded_length(samples.lengths).max()) < samples.lengths[:, None]
        padded = np.zeros(inside.shape)
        padded[inside] = samples.values(column) / samples.repeat(scale)
        return padded

    returns = rows("return", np.sqrt(held["level"]))
    shocks = (
        rows(settings.measure, held["shock_level"])
        if isinstance(settings, FuzzyHeavy)
        else returns**2
    )
    return Series(returns, shocks, samples.lengths, held["first"])


def _limits(held: Columns) -> Limits:
    omega = held["omega"]
    return Limits(np.minimum(omega, 1e-3), np.maximum(omega, 2.0), np.maximum(held["alpha"], 2.0))


def _plain_genes(shape: Shape, limits: Limits, plain: Columns, centres: Floats) -> Floats:
    """Rules that are all the plain model, at the clusters' centres: (samples, genes)."""
    genes = np.zeros((len(centres), shape.rules, shape.genes))
    genes[:, :, 0] = np.clip((centres / CENTRE_LIMIT + 1) / 2, 0, 1)
    genes[:, :, 1] = (1 - WIDTHS[0]) / (WIDTHS[1] - WIDTHS[0])
    omega = (plain["omega"] - limits.least_omega) / (limits.most_omega - limits.least_omega)
    genes[:, :, 2] = np.sqrt(omega)[:, None]
    genes[:, :, 3] = (plain["alpha"] / limits.most_alpha)[:, None]
    genes[:, :, 3 + shape.shock_lags] = (plain["beta"] / BELOW_ONE)[:, None]
    return genes.reshape(len(centres), -1).clip(0, 1)


def _by_centre(shape: Shape, genes: Floats) -> Ints:
    """The order of the genes that numbers the rules from the lowest centre up."""
    order = np.argsort(genes[:, :: shape.genes], axis=1, kind="stable")
    return (order[:, :, None] * shape.genes + np.arange(shape.genes)).reshape(len(genes), -1)


def _parameter_names(shape: Shape) -> list[str]:
    lagged = (("alpha", shape.shock_lags), ("beta", shape.variance_lags))
    each = [
        *_PER_RULE,
        *(f"{name}{lag + 1 if lag else ''}" for name, n in lagged for lag in range(n)),
    ]
    return [f"{name}_{rule + 1}" for rule in range(shape.rules) for name in each]


def _published(shape: Shape, held: Columns, genes: Floats) -> dict[str, Floats]:
    level, values = held["level"], []
    for rule in decode(shape, _limits(held), genes):
        values += [
            rule.centre * np.sqrt(level),
            np.sqrt(level) / rule.sharpness,
            rule.omega * level,
        ]
        values += [*(alpha * level / held["shock_level"] for alpha in rule.alphas), *rule.betas]
    return dict(zip(_parameter_names(shape), values, strict=True))


def _in_tiles(function: Callable[..., Any], size: int, *arguments: Any) -> Any:
    """Call a compiled function on tiles of one size, filling the last with repeats."""
    count = len(jax.tree.leaves(arguments)[0])
    tiles = np.minimum(np.arange(-(-count // size) * size), count - 1).reshape(-1, size)
    results = [function(*jax.tree.map(lambda x, at=at: x[at], arguments)) for at in tiles]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
