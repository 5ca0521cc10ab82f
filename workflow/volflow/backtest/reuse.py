"""Keep each costly fit under a key of its sample's data, the settings, the seed and the code."""

import numpy as np

from volflow import cache
from volflow.config.models.base import ModelSettings
from volflow.fingerprint import fingerprint
from volflow.models.shared.protocol import Fits, Model
from volflow.models.shared.samples import Samples


def fit_once(model: Model, settings: ModelSettings, samples: Samples, steps: int) -> Fits:
    """Fit the samples that the cache does not hold, and store each as soon as it is done."""
    if not settings.search_seconds or not cache.is_on():
        return model.fit(settings, samples, steps)
    shared = fingerprint(*settings.uses), settings.model_dump_json(), steps, samples.columns
    data = zip(samples.seeds.tolist(), *map(samples.each, samples.columns), strict=True)
    paths = [cache.entry("fits", settings.implementation, (*shared, *own)) for own in data]
    kept = {index: found for index, path in enumerate(paths) if (found := cache.load(path))}
    if missing := [index for index in range(len(samples)) if index not in kept]:
        arrays = _flat(model.fit(settings, samples.take(np.array(missing)), steps))
        for row, index in enumerate(missing):
            kept[index] = {name: values[row : row + 1] for name, values in arrays.items()}
            cache.store(kept[index], paths[index])
    joined = {name: np.concatenate([kept[i][name] for i in sorted(kept)]) for name in kept[0]}

    def part(prefix: str) -> cache.Arrays:
        return {name[1:]: values for name, values in joined.items() if name[0] == prefix}

    return Fits(joined["status"], part("c"), part("h"))


def _flat(fits: Fits) -> cache.Arrays:
    """Mark the names of columns with c, and those of what is held with h."""
    columns = {f"c{name}": values for name, values in fits.columns.items()}
    return {"status": fits.status} | columns | {f"h{name}": v for name, v in fits.held.items()}
