"""Rolling GARCH-type fits beside a loop over arch: `python -m tests.benchmarks.garch`.

Both sides get one core, the same windows of WTI, arch's start rule and its constraints. arch gets
returns in percent, which it needs. volflow's time includes standard errors and forecasts;
arch's is for `fit` alone.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1", PJRT_NPROC="1")

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import yaml
from arch import arch_model
from arch.data import wti

from tests.benchmarks.harness import ROOT, on_cores, snakemake, timed, verdict
from tests.simulated import garch_returns, returns_table
from volflow import run_backtest

LENGTH, WINDOWS = 500, 3958
ROLLING = {"kind": "rolling", "length": LENGTH}
RETURNS = wti.load().dropna().iloc[:, 0].pct_change().dropna().to_numpy()[: WINDOWS + LENGTH - 1]
CASES = {  # ours, arch's, the least speed ratio, the greatest share of worse fits in percent
    "garch": ({"kind": "garch", "mean": "ar1"}, {"mean": "AR", "lags": 1}, 25, 0.5),
    "gjr": ({"kind": "gjr", "dist": "t"}, {"o": 1, "dist": "t"}, 15, 0.5),
    "egarch": ({"kind": "egarch"}, {"vol": "EGARCH", "o": 1}, 15, 0.5),
}


def arch_loop(options, every):
    logliks = []
    with warnings.catch_warnings(action="ignore"):
        for at in range(0, WINDOWS, every):
            model = arch_model(100 * RETURNS[at : at + LENGTH], rescale=False, **options)
            fit = model.fit(disp="off", show_warning=False)
            logliks.append(fit.loglikelihood + fit.nobs * np.log(100))
    return np.array(logliks)


def race(name, every):
    model, options, least, most_worse = CASES[name]
    arguments = returns_table(RETURNS), model | {"init": "backcast"}, ROLLING
    with on_cores(1):
        cold, result = timed(run_backtest, *arguments)
        warm = np.median([timed(run_backtest, *arguments)[0] for _ in range(3)])
        loop, peer = timed(arch_loop, options, every)
    loop *= WINDOWS / len(peer)
    gap = result.fits["loglik"].fill_null(-np.inf).to_numpy()[::every] - peer
    sampled = f", extrapolated from {len(peer)} windows" * (every > 1)
    print(
        f"{name}, {WINDOWS} fits: arch {loop:.1f} s{sampled}; cold {cold:.2f} s, warm {warm:.2f} s"
    )
    print(
        f"  cold ratio {loop / cold:.0f}; above arch by more than 0.01 in {np.mean(gap > 0.01):.1%}"
    )
    print(f"  statuses: {dict(result.fits['status'].value_counts(sort=True).rows())}")
    return loop, [
        verdict("warm ratio", loop / warm, at_least=least),
        verdict(
            "% of fits below arch by more than 0.01", 100 * np.mean(gap < -0.01), at_most=most_worse
        ),
    ]


def study(loop):
    """The peer is four such loops, one per regime, taken to spread perfectly over the cores."""
    met = []
    for cores in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            usage = snakemake(folder, ROOT / "config/papers/outlier_squeezing.yaml", cores)
        print(f"four-regime study, cold, {cores} core(s): {usage.seconds:.1f} s")
        print(f"  ratio to a single loop on one core: {loop / usage.seconds:.1f}")
        met.append(verdict("ratio", 4 * loop / cores / usage.seconds, at_least=10))
        met.append(verdict("GB in the largest job", usage.peak_gb, at_most=1.5))
    return met


def memory():
    with tempfile.TemporaryDirectory() as folder:
        table = returns_table(garch_returns(10 * WINDOWS + LENGTH - 1))
        table["date", "return"].write_csv(Path(folder, "long.csv"))
        config = {
            "assets": {"simulated": {"daily": "long.csv", "simulated": True}},
            "models": {"garch": CASES["garch"][0]},
            "windows": {"rolling": ROLLING},
        }
        Path(folder, "long.yaml").write_text(yaml.safe_dump(config))
        usage = snakemake(folder, "long.yaml", 1)
    print(
        f"{10 * WINDOWS} windows of simulated returns, from the command line: {usage.seconds:.1f} s"
    )
    return [verdict("GB in the largest job", usage.peak_gb, at_most=1.5)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(CASES))
    parser.add_argument("--every", type=int, default=1, help="give arch only every n-th window")
    given = parser.parse_args()
    met = []
    for name in given.models:
        loop, verdicts = race(name, given.every)
        met += verdicts + (study(loop) + memory() if name == "garch" else [])
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
