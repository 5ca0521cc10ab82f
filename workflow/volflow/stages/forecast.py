"""Backtest one model on one asset in one kind of window."""

import logging
import sys

from tqdm import tqdm

from volflow import cache, storage
from volflow.backtest.run import run as backtest
from volflow.config.kinds import AnyModel
from volflow.config.windows import AnyWindow
from volflow.errors import VolflowError
from volflow.layout import Layout

log = logging.getLogger("volflow")


def run(
    results: Layout, names: tuple[str, str, str], model: AnyModel, window: AnyWindow, seed: int
) -> None:
    asset, model_name, window_name = names
    daily = storage.read_parquet(results.daily(asset))
    others = {
        name: storage.read_parquet(results.forecasts(asset, name, window_name))
        for name in model.needs
    }
    # Quick jobs stay silent, and a cluster's log gets a line now and then, not a stream.
    pause = 0.5 if sys.stderr.isatty() else 20
    with tqdm(desc="/".join(names), unit="fit", delay=5, mininterval=pause, miniters=1) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)
            log.info("%d of %d fits done.", done, total)

        try:
            with cache.kept_in(results.cache):
                made = backtest(daily, model, window, seed, progress, others)
        except VolflowError as error:
            place = f"assets.{asset}, models.{model_name}, windows.{window_name}"
            raise VolflowError(f"{place}: {error}") from None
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
