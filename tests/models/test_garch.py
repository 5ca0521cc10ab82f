import numpy as np
import polars as pl
import pytest
from arch import arch_model
from arch.data import wti
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from tests.simulated import garch_returns, returns_table
from volflow import run_backtest

FULL = {"kind": "full"}
NAMES = ("mu", "omega", "alpha", "beta")


def fit(returns, **options):
    result = run_backtest(returns_table(returns), {"kind": "garch", **options}, FULL)
    return result.fits.row(0, named=True), result.forecasts


def plain_terms(returns, mu, omega, alpha, beta, phi=None):
    """Each day's log-likelihood and the next variance, started at the mean squared residual."""
    residuals = returns - mu if phi is None else returns[1:] - mu - phi * returns[:-1]
    h, terms = omega + (alpha + beta) * np.mean(residuals**2), []
    for e in residuals:
        terms.append(-0.5 * (np.log(2 * np.pi * h) + e * e / h))
        h = omega + alpha * e * e + beta * h
    return np.array(terms), h


@pytest.fixture(scope="module")
def dem_gbp(reference_data):
    return pl.read_csv(reference_data / "reference/dmbp.csv")["return"].to_numpy()


def test_dem_gbp_benchmark(dem_gbp):
    """The published values of Fiorentini, Calzolari and Panattoni."""
    row, _ = fit(dem_gbp)
    assert row["status"] == "ok"
    assert row["loglik"] == pytest.approx(-1106.60788, abs=1e-5)
    assert [row[n] for n in NAMES] == pytest.approx(
        [-0.00619041, 0.0107613, 0.153134, 0.805974], rel=2e-5
    )
    errors = [row[f"se_{name}"] for name in NAMES]
    assert errors == pytest.approx([0.00918935, 0.00649319, 0.0535317, 0.0724614], rel=2e-5)


def test_dem_gbp_under_the_backcast(dem_gbp):
    row, _ = fit(dem_gbp, init="backcast")
    expected = [-0.006076589, 0.009914257, 0.145477953, 0.816846069, -1104.5214018]
    assert [row[name] for name in (*NAMES, "loglik")] == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize("mean", ["zero", "constant", "ar1"])
def test_agrees_with_arch(mean):
    returns = 100 * garch_returns(1500, seed=1) + 0.05
    returns[1:] += 0.2 * returns[:-1]
    peer = arch_model(returns, mean={"ar1": "AR"}.get(mean, mean), lags=int(mean == "ar1"))
    peer = peer.fit(disp="off", tol=1e-12)
    model = {"kind": "garch", "mean": mean, "init": "backcast"}
    result = run_backtest(returns_table(returns), model, FULL | {"horizons": [1, 2, 10]})
    row = result.fits.row(0, named=True)
    names = [name for name in ("mu", "phi", "omega", "alpha", "beta") if name in row]
    assert row["loglik"] == pytest.approx(peer.loglikelihood, abs=1e-6)
    assert [row[name] for name in names] == pytest.approx(peer.params.to_list(), rel=1e-3)
    assert [row[f"se_{name}"] for name in names] == pytest.approx(peer.std_err.to_list(), rel=5e-3)
    first = peer.conditional_volatility[1] ** 2
    assert result.forecasts["forecast"][0] == pytest.approx(first, rel=1e-3)
    last, ahead = result.forecasts.tail(3), peer.forecast(horizon=10)
    path = ahead.variance.to_numpy()[-1]
    np.testing.assert_allclose(last["forecast"], path[[0, 1, 9]], rtol=1e-3)
    np.testing.assert_allclose(last["cumulative"], path.cumsum()[[0, 1, 9]], rtol=1e-3)
    np.testing.assert_allclose(
        last["expected_return"], ahead.mean.to_numpy()[-1, [0, 1, 9]], atol=1e-4
    )


def test_rolling_fits_on_oil_reach_the_peaks_that_arch_does():
    returns = 100 * wti.load().dropna().iloc[:, 0].pct_change().dropna().to_numpy()
    model = {"kind": "garch", "mean": "ar1", "init": "backcast"}
    window = {"kind": "rolling", "length": 500, "refit_every": 160}
    fits = run_backtest(returns_table(returns), model, window).fits
    peer = [
        arch_model(returns[at : at + 500], mean="AR", lags=1).fit(disp="off").loglikelihood
        for at in range(0, len(returns) - 499, 160)
    ]
    assert (fits["loglik"].to_numpy() > np.array(peer) - 0.01).all()


@given(
    seed=st.integers(0, 10_000),
    count=st.integers(60, 400),
    mean=st.sampled_from(["constant", "ar1"]),
)
def test_loglik_and_forecast_follow_from_the_stored_parameters(seed, count, mean):
    returns = garch_returns(count, seed)
    row, forecasts = fit(returns, mean=mean)
    terms, following = plain_terms(returns, *(row[name] for name in NAMES), row.get("phi"))
    assert row["loglik"] == pytest.approx(terms.sum(), abs=1e-7)
    assert forecasts["forecast"][-1] == pytest.approx(following, rel=1e-9)
    assert row["alpha"] + row["beta"] < 1
    truth, _ = plain_terms(returns, 0.0, 2e-6, 0.1, 0.88, 0.0 if mean == "ar1" else None)
    assert row["loglik"] >= truth.sum()


def test_sandwich_errors_match_finite_differences():
    returns = 100 * garch_returns(1200, seed=2, nu=6)
    row, _ = fit(returns)
    point, moves = np.array([row[name] for name in NAMES]), 1e-5 * np.eye(4)

    def scores(at):
        return (
            np.array(
                [
                    plain_terms(returns, *(at + d))[0] - plain_terms(returns, *(at - d))[0]
                    for d in moves
                ]
            )
            / 2e-5
        )

    inverse = np.linalg.inv(
        [(scores(point + d) - scores(point - d)).sum(axis=1) / 2e-5 for d in moves]
    )
    expected = np.sqrt(np.diag(inverse @ scores(point) @ scores(point).T @ inverse))
    assert [row[f"se_{name}"] for name in NAMES] == pytest.approx(expected, rel=1e-3)


def test_squeezing_is_fitting_the_clipped_window():
    returns = garch_returns(700, seed=3, nu=4)
    window = {"kind": "fixed", "length": 600}
    reach = 2.5 * returns[:600].std(ddof=1)
    clipped = returns.clip(returns[:600].mean() - reach, returns[:600].mean() + reach)
    assert (clipped[600:] != returns[600:]).any()
    squeezed = run_backtest(returns_table(returns), {"kind": "garch", "squeeze": 2.5}, window)
    plain = run_backtest(returns_table(clipped), {"kind": "garch"}, window)
    assert_frame_equal(squeezed.forecasts, plain.forecasts, rel_tol=1e-6, abs_tol=0)


def test_stationarity_binds_only_when_asked():
    returns = garch_returns(600, seed=4) * np.exp(np.linspace(0, 5, 600))
    held, free = fit(returns)[0], fit(returns, stationary=False)[0]
    assert held["status"] == "boundary"
    assert held["persistence"] < 1 < free["persistence"]
    assert free["loglik"] > held["loglik"]
    alpha, beta = free["alpha"], free["beta"]
    assert free["fourth_moment"] == pytest.approx(3 * alpha**2 + 2 * alpha * beta + beta**2)


@pytest.mark.parametrize("factor", [100, 0.01])
def test_units_do_not_matter(factor):
    returns = garch_returns(800, seed=5)
    (base, first), (scaled, second) = fit(returns), fit(returns * factor)
    assert [scaled["alpha"], scaled["beta"]] == pytest.approx(
        [base["alpha"], base["beta"]], rel=1e-6
    )
    np.testing.assert_allclose(second["forecast"], first["forecast"] * factor**2, rtol=1e-6)


def test_independent_returns_end_on_a_bound():
    rows = [fit(np.random.default_rng(seed).normal(0, 0.01, 100))[0] for seed in range(20)]
    assert {row["status"] for row in rows} <= {"ok", "boundary"}
    assert sum(row["status"] == "boundary" for row in rows) >= 14
    assert all(row["se_alpha"] is None for row in rows if row["alpha"] == 0)


@pytest.mark.parametrize("level", [0.0, 0.001])
@pytest.mark.parametrize("mean", ["constant", "ar1"])
def test_a_constant_window_fails_alone(level, mean):
    returns = garch_returns(600, seed=6)
    broken = returns.copy()
    broken[200:400] = level
    model, window = (
        {"kind": "garch", "mean": mean},
        {"kind": "rolling", "length": 200, "refit_every": 200},
    )
    good, bad = (run_backtest(returns_table(each), model, window) for each in (returns, broken))
    assert bad.fits["status"][1] == "failed"
    assert bad.fits["alpha"][1] is None
    assert_frame_equal(bad.fits[[0, 2]], good.fits[[0, 2]], check_exact=True)
    failed = bad.forecasts.filter(status="failed")
    assert len(failed) == failed["forecast"].null_count() == 200


def test_every_window_may_fail():
    row, forecasts = fit(np.zeros(50))
    assert row["status"] == "failed"
    assert forecasts["forecast"].is_null().all()
