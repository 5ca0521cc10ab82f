"""Rolling GARCH-type fits beside arch and multigarch: `python -m tests.benchmarks.garch`.

Each side gets one core and the same windows of WTI. Beside arch, volflow uses its start rule, and
arch gets returns in percent, which it needs. volflow's time includes standard errors and
forecasts; a peer's is for `fit` alone.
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
from arch.univariate import Normal, StudentsT
from scipy.signal import lfilter

from tests.benchmarks.harness import ROOT, on_cores, snakemake, timed, verdict
from tests.simulated import garch_returns, returns_table
from volflow import run_backtest

LENGTH, WINDOWS = 500, 3958
ROLLING = {"kind": "rolling", "length": LENGTH}
RETURNS = wti.load().dropna().iloc[:, 0].pct_change().dropna().to_numpy()[: WINDOWS + LENGTH - 1]
SAMPLES = np.lib.stride_tricks.sliding_window_view(RETURNS, LENGTH)
ARCH = {"garch": {}, "gjr": {"o": 1, "dist": "t"}, "egarch": {"vol": "EGARCH", "o": 1}}
CASES = {  # ours, arch's mean, the least speed ratio
    "garch": ({"kind": "garch", "mean": "ar1"}, {"mean": "AR", "lags": 1}, 25),
    "gjr": ({"kind": "gjr", "dist": "t"}, {}, 15),
    "egarch": ({"kind": "egarch"}, {}, 15),
}


def arch_fit(name, window, **more):
    """Fit `garch`, `gjr` with t errors or `egarch`, with a constant mean."""
    with warnings.catch_warnings(action="ignore"):
        model = arch_model(100 * window, rescale=False, **ARCH[name] | more)
        return model.fit(disp="off", show_warning=False)


def multigarch_fit(name, window, mean="constant"):
    """The same. Given a stack of windows it is about a tenth faster, and returns a list."""
    from multigarch import CCC, GARCH

    with warnings.catch_warnings(action="ignore"):
        if np.ndim(window) == 1:
            return GARCH(mean=mean, **ARCH[name]).fit(window)
        # CCC is its way to fit many series in one call. Few at a time keep the correlations cheap.
        model = CCC(mean=mean, n_jobs=1, low_memory=True, **ARCH[name])
        parts = np.array_split(window, -(-len(window) // 32))
        return [each for part in parts for each in model.fit(part.T).garch_models]


def ours(model):
    """Return the first run's seconds, a later one's, and the fits."""
    arguments = returns_table(RETURNS), model, ROLLING
    cold, result = timed(run_backtest, *arguments)
    return cold, np.median([timed(run_backtest, *arguments)[0] for _ in range(3)]), result.fits


def plain_loglik(window, fit):
    """A multigarch fit under our first variance, which differs a little from its own."""
    gamma, squares = fit.gamma.sum(), window**2
    first = (fit.alpha[0] + gamma / 2 + fit.beta[0]) * squares.mean()
    news = np.append(first, ((fit.alpha[0] + gamma * (window < 0)) * squares)[:-1])
    variances = lfilter([1], [1, -fit.beta[0]], fit.omega + news)
    if fit.nu is None:
        return Normal().loglikelihood([], window, variances)
    return StudentsT().loglikelihood([fit.nu], window, variances)


def accuracy(fits, peer, tolerance=0.01):
    """Return the percentage that are lower. Only a fit that converged can count as higher."""
    gap = fits["loglik"].fill_null(-np.inf).to_numpy() - peer
    higher = (gap > tolerance) & fits["status"].is_in(["ok", "boundary"]).to_numpy()
    print(f"  converged, and higher by more than {tolerance}: {higher.mean():.1%}")
    return 100 * np.mean(gap < -tolerance)


def beside_arch(name, every):
    model, options, least = CASES[name]
    cold, warm, fits = ours(model | {"init": "backcast"})
    loop, peer = timed(lambda: [arch_fit(name, window, **options) for window in SAMPLES[::every]])
    loop *= WINDOWS / len(peer)
    sampled = f", extrapolated from {len(peer)} windows" * (every > 1)
    print(
        f"{name}, {WINDOWS} fits: arch {loop:.1f} s{sampled}; cold {cold:.2f} s, warm {warm:.2f} s"
    )
    print(f"  cold ratio {loop / cold:.0f}")
    print(f"  statuses: {dict(fits['status'].value_counts(sort=True).rows())}")
    # We keep EGARCH's alpha from going negative, so there the two fit different models.
    alike = np.array([fit.params["alpha[1]"] >= 0 or name != "egarch" for fit in peer])
    if not alike.all():
        print(f"  arch's alpha is negative in {1 - alike.mean():.1%}; of the other windows:")
    logliks = np.array([fit.loglikelihood + fit.nobs * np.log(100) for fit in peer])
    lower = accuracy(fits[::every].filter(alike), logliks[alike])
    return loop, [
        verdict("warm ratio", loop / warm, at_least=least),
        verdict("% of fits lower by more than 0.01", lower, at_most=0.5),
    ]


def beside_multigarch(name):
    """It fits no mean, so neither side does."""
    _, warm, fits = ours(CASES[name][0] | {"mean": "zero"})
    multigarch_fit(name, SAMPLES[:2], "zero")
    loop, peer = timed(multigarch_fit, name, SAMPLES, "zero")
    print(f"{name} with no mean, {WINDOWS} fits, warm: multigarch {loop:.2f} s; ours {warm:.2f} s")
    lower = accuracy(fits, np.array(list(map(plain_loglik, SAMPLES, peer))))
    return [
        verdict("warm ratio", loop / warm, at_least=10),
        verdict("% of fits lower by more than 0.01", lower, at_most=0.5),
    ]


def one_fit(name):
    window = RETURNS[:1000]
    arguments = returns_table(window), CASES[name][0] | {"mean": "constant"}, {"kind": "full"}
    own, peer = (
        min(timed(*call)[0] for _ in range(7))
        for call in ((run_backtest, *arguments), (arch_fit, name, window))
    )
    print(f"{name}, one warm fit of 1,000 days: arch {1e3 * peer:.0f} ms; ours {1e3 * own:.0f} ms")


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
    parser.add_argument("--every", type=int, default=7, help="give arch only every n-th window")
    given = parser.parse_args()
    met = []
    for name in given.models:
        with on_cores(1):
            loop, verdicts = beside_arch(name, given.every)
            verdicts += beside_multigarch(name) if name != "egarch" else []
            one_fit(name)
        met += verdicts + (study(loop) + memory() if name == "garch" else [])
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
