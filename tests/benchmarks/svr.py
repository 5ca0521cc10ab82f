"""The ARMA pool beside statsmodels, and Krill Herd beside libsvm: `python -m tests.benchmarks.svr`.

WTI returns, 374 training and 128 validation rows, one core. statsmodels maximises the exact
likelihood, which is more work than conditional least squares, and is timed on every 37th order.
The libsvm side is the same Krill Herd, calling scikit-learn's NuSVR for each krill.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1", PJRT_NPROC="1")

import sys
import warnings
from itertools import permutations

import jax
import numpy as np
from arch.data import wti
from scipy.spatial.distance import cdist
from sklearn.svm import NuSVR
from statsmodels.tsa.arima.model import ARIMA

from tests.benchmarks.harness import on_cores, timed, verdict
from volflow.optimise.arma import fit_all
from volflow.optimise.krill import KrillHerd
from volflow.optimise.population import minimise
from volflow.optimise.svr import Problem
from volflow.optimise.svr_tuning import hyperparameters, krill_search

TRAINING, ROWS, HERD, ITERATIONS = 374, 502, 75, 50
RETURNS = np.diff(np.log(wti.load().dropna().iloc[:, 0]["2012":].to_numpy()))[: ROWS + 25]
Y = RETURNS / RETURNS[:TRAINING].std()
ORDERS = list(permutations(range(1, 21), 2))


def pool():
    y = Y[:TRAINING]
    (cold, fits), (warm, _) = (timed(lambda: list(fit_all(y, ORDERS))) for _ in range(2))
    with warnings.catch_warnings(action="ignore"):
        peers = [timed(ARIMA(y, order=(p, 0, q)).fit) for p, q in ORDERS[::37]]
    slow = np.mean([seconds for seconds, _ in peers]) * len(ORDERS)
    ratios = [
        fit.residuals(y)[20:].var() / peer.resid[20:].var()
        for fit, (_, peer) in zip(fits[::37], peers, strict=True)
    ]
    print(f"{len(ORDERS)} ARMA fits: cold {cold:.1f} s, warm {warm:.1f} s")
    print(f"  statsmodels {slow:.0f} s, extrapolated from {len(peers)} fits")
    spread = f"{min(ratios):.3f} to {max(ratios):.3f}"
    print(f"  our residual variance over theirs: {np.mean(ratios):.3f} ({spread})")
    return [verdict("ratio", slow / cold, at_least=100)]


def herd():
    x = np.column_stack(
        [np.convolve(Y, np.ones(span))[24 : 24 + ROWS] / span**0.5 for span in range(2, 22, 2)]
    )
    y = Y[25:]

    def libsvm(point):
        c, nu, gamma = hyperparameters(np.asarray(point))
        fit = NuSVR(C=c, nu=nu, gamma=gamma).fit(x[:TRAINING], y[:TRAINING])
        return np.sqrt(np.mean((fit.predict(x[TRAINING:]) - y[TRAINING:]) ** 2))

    def herd_errors(points, _):
        shape = jax.ShapeDtypeStruct(points.shape[:1], points.dtype)
        # Iterating over a JAX array inside a callback can deadlock, hence the NumPy copy.
        errors = jax.pure_callback(
            lambda herd: np.array(list(map(libsvm, np.asarray(herd)))), shape, points
        )
        return errors, None

    def peer():
        placing, moving = jax.random.split(jax.random.key(0))
        return np.asarray(
            minimise(
                KrillHerd(), herd_errors, moving, jax.random.uniform(placing, (HERD, 3)), ITERATIONS
            ).best
        )

    def ours():
        problem = Problem(cdist(x, x[:TRAINING], "sqeuclidean"), y, TRAINING, ROWS)
        return np.asarray(krill_search(problem, 0, HERD, ITERATIONS)[0])

    (cold, _), (warm, best), (slow, peer_best) = timed(ours), timed(ours), timed(peer)
    print(f"{HERD} krill, {ITERATIONS} iterations: cold {cold:.1f} s, warm {warm:.1f} s")
    print(f"  over libsvm: {slow:.1f} s")
    return [
        verdict("warm ratio", slow / warm, at_least=1.5),
        verdict(
            "our winner's RMSE over theirs, both by libsvm",
            libsvm(best) / libsvm(peer_best),
            at_most=1.002,
        ),
    ]


if __name__ == "__main__":
    with on_cores(1):
        sys.exit(0 if all(herd() + pool()) else 1)
