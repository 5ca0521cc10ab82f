"""Backtest one model on one asset in one kind of window, or make one shard of its fits."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

from volflow import cache, storage
from volflow.backtest.run import Member, fit_shard
from volflow.backtest.run import run as backtest
from volflow.config.kinds import AnyModel
from volflow.config.windows import AnyWindow
from volflow.errors import VolflowError
from volflow.layout import Layout

log = logging.getLogger("volflow")


def run(
    results: Layout,
    names: tuple[str, str, str],
    model: AnyModel,
    window: AnyWindow,
    seed: int,
    shard: str | None = None,
) -> None:
    asset, _, window_name = names
    daily = storage.read_parquet(results.daily(asset))
    with _fitting(names) as progress, cache.kept_in(results.cache):
        if shard:
            index, count = map(int, shard.split("of"))
            fit_shard([Member(asset, daily, model, {})], window, seed, (index, count), progress)
            storage.write_text("", results.shard(*names, shard))
            return
        paths = {name: results.forecasts(asset, name, window_name) for name in model.needs}
        others = {name: storage.read_parquet(path) for name, path in paths.items()}
        made = backtest(daily, model, window, seed, progress, others)
    log.info("Fits by status: %s", dict(made.fits["status"].value_counts(sort=True).rows()))
    notes = {
        "model": model.model_dump(mode="json", by_alias=True),
        "window": window.model_dump(mode="json"),
        "observed": model.observed,
        "in_sample": window.in_sample,
        "simulated": storage.read_notes(results.daily(asset)).get("simulated", False),
        "seed": seed,
    }
    storage.write_parquet(made.fits, results.fits(*names), notes)
    storage.write_parquet(made.forecasts, results.forecasts(*names), notes)


@contextmanager
def _fitting(names: tuple[str, str, str]) -> Iterator[Callable[[int, int], None]]:
    """Show progress, and say where in the config an error belongs."""
    # Quick jobs stay silent, and a cluster's log gets a line now and then, not a stream.
    pause = 0.5 if sys.stderr.isatty() else 20
    with tqdm(desc="/".join(names), unit="fit", delay=5, mininterval=pause, miniters=1) as bar:

        def progress(done: int, total: int) -> None:
            if 100 * done // total > 100 * bar.n // total:
                log.info("%d of %d fits done.", done, total)
            bar.total = total
            bar.update(done - bar.n)

        try:
            yield progress
        except VolflowError as error:
            raise VolflowError(
                "assets.{}, models.{}, windows.{}: {}".format(*names, error)
            ) from None
