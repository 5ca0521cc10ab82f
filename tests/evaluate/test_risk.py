import numpy as np
import polars as pl
import pytest
from arch.univariate import GeneralizedError, Normal, SkewStudent, StudentsT
from scipy import integrate, stats

from tests.simulated import garch_returns, returns_table
from volflow import run_backtest
from volflow.config.studies import Risk
from volflow.evaluate.aligned import Candidate
from volflow.evaluate.coverage import coverage_tests, fz0
from volflow.evaluate.risk import risk_tables
from volflow.evaluate.tails import from_density


@pytest.mark.parametrize("level", [0.01, 0.3])
@pytest.mark.parametrize(
    ("dist", "peer", "shape"),
    [
        ("normal", Normal(), []),
        ("t", StudentsT(), [3.5]),
        ("ged", GeneralizedError(), [1.3]),
        ("skewt", SkewStudent(), [6.0, -0.3]),
        ("skewt", SkewStudent(), [6.0, 0.5]),
    ],
)
def test_tails_agree_with_arch(dist, peer, shape, level):
    nu, skew = (np.array([value]) for value in [*shape, 0.0, 0.0][:2])
    quantile, mean = from_density(dist, level, nu, skew)
    assert quantile[0] == pytest.approx(peer.ppf(level, shape))
    assert mean[0] == pytest.approx(
        integrate.quad(peer.ppf, 0, level, (shape,))[0] / level, rel=1e-4
    )


@pytest.mark.parametrize("breaches", [0, 1])
def test_a_year_with_hardly_a_breach(breaches):
    returns = np.where(np.arange(250) == 100, -3.0 * breaches, 0.0)
    found = coverage_tests(returns, np.full(250, -2.0), 0.01)
    assert np.isfinite([verdict[:2] for verdict in found.values()]).all()
    ratio = stats.binom.logpmf(breaches, 250, breaches / 250) - stats.binom.logpmf(
        breaches, 250, 0.01
    )
    assert found["kupiec"].statistic == pytest.approx(2 * ratio)


def test_independence_is_the_g_test_of_the_transitions():
    hits = np.repeat(np.random.default_rng(0).random(200) < 0.1, 2)
    table = np.histogram2d(hits[:-1], hits[1:], 2)[0]
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    found = coverage_tests(-2.0 * hits, np.full(400, -1.0), 0.1)
    assert found["independence"].statistic == pytest.approx(expected.statistic)
    assert found["dq"].p_value == 0.001  # above all 999 simulations


def test_fz0_is_least_at_the_truth():
    returns = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    truth = np.array([stats.norm.ppf(0.05), -stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05])
    least = fz0(returns, *truth, 0.05).mean()
    assert least == pytest.approx(np.log(-truth[1]), abs=1e-3)
    for change in ([0.9, 1], [1.1, 1], [1, 0.9], [1, 1.1]):
        assert fz0(returns, *truth * change, 0.05).mean() > least


def backtest(returns, method):
    daily = returns_table(returns)
    made = run_backtest(daily, {"kind": "ewma"}, {"kind": "expanding", "length": 100}).forecasts
    return risk_tables(
        daily, {"m": Candidate(made, "squared_return")}, Risk(levels=[0.01], method=method), ()
    )


def test_history_mends_a_wrong_density_and_uses_no_later_day():
    returns = garch_returns(4000, seed=1, nu=4)
    normal, historical = backtest(returns, "model"), backtest(returns, "historical")
    assert normal["risk"]["kupiec_p"].item() < 0.001
    assert historical["risk"]["kupiec_p"].item() > 0.05
    changed = backtest(np.where(np.arange(4000) > 2000, 3 * returns, returns), "historical")
    known = pl.col("origin") <= returns_table(returns)["date"][2000]
    before, after = (
        each["risk_forecasts"].filter(known).drop("return") for each in (historical, changed)
    )
    assert len(before) > 1000
    assert before.equals(after)
