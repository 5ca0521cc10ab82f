import numpy as np
import polars as pl
import pytest
from scipy import optimize, signal

from tests.simulated import garch_returns, market, weekdays
from volflow import run_backtest

NAMES = ("mu", "phi", "theta", "omega", "alpha", "beta")
FULL = {"kind": "full"}


def plain(y, mu, phi, theta, omega, alpha, beta, drive=0.0):
    """The log-likelihood, and the next day's mean and variance."""
    pushed = mu + phi * y + drive
    e = signal.lfilter([1], [1, theta], y[1:] - pushed[:-1])
    h = signal.lfilter([1], [1, -beta], np.append(y.var() / 2, omega + alpha * e**2))
    return (
        -0.5 * (np.log(2 * np.pi * h[:-1]) + e**2 / h[:-1]).sum(),
        pushed[-1] + theta * e[-1],
        h[-1],
    )


def test_recovers_a_simulated_process_at_the_peak_that_scipy_finds():
    y = 20 + signal.lfilter([1, -0.5], [1, -0.9], 100 * garch_returns(3000, seed=1))
    daily = pl.DataFrame({"date": weekdays(len(y)), "rv": y})
    result = run_backtest(daily, {"kind": "arma_garch"}, FULL | {"horizons": [1, 3]})
    p = result.fits.row(0, named=True)
    truth = (2.0, 0.9, -0.5, 0.02, 0.1, 0.88)
    for name, value in zip(NAMES, truth, strict=True):
        assert abs(p[name] - value) < 3 * p[f"se_{name}"]
    peer = optimize.minimize(
        lambda x: -plain(y, *x)[0], truth, method="Nelder-Mead", options={"maxiter": 5000}
    )
    assert p["loglik_rm"] == pytest.approx(-peer.fun, abs=1e-3)
    first = plain(y, *(p[name] for name in NAMES))[1]
    third = p["mu"] * (1 + p["phi"]) + p["phi"] ** 2 * first
    assert result.forecasts["forecast"][-2:].to_list() == pytest.approx([first, third])


def test_features_and_logs():
    daily = market(600, seed=2)
    result = run_backtest(
        daily, {"kind": "arma_garch", "transform": "log", "features": ["return"]}, FULL
    )
    p = result.fits.row(0, named=True)
    drive = p["exog_return"] * daily["return"].to_numpy()
    loglik, mean, variance = plain(
        np.log(daily["rv"].to_numpy()), *(p[name] for name in NAMES), drive
    )
    assert p["exog_return"] < -2 * p["se_exog_return"]  # the simulated market has leverage
    assert p["loglik_rm"] == pytest.approx(loglik)
    assert result.forecasts["forecast"][-1] == pytest.approx(np.exp(mean + variance / 2))
