"""Tests of residuals against statsmodels and by their size, and news impact against formulas."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch
from statsmodels.stats.stattools import jarque_bera

from tests.simulated import garch_returns
from volflow.evaluate.diagnostics import news_impact, residual_tests
from volflow.evaluate.estimates import estimates_of, half_life, side_by_side
from volflow.report.residual_plots import qq_points


@pytest.mark.parametrize(("days", "terms"), [(30, 0), (800, 0), (800, 2), (800, 7)])
def test_against_statsmodels(days, terms):
    z = 100 * garch_returns(days, alpha=0.03, gamma=0.05, nu=8)
    found = residual_tests(z, terms).rows_by_key("test", unique=True)
    lags = {test: row[0] for test, row in found.items()}
    fall = z[:-1] < 0
    signs = OLS(z[1:] ** 2, np.c_[np.ones(days - 1), fall, fall * z[:-1], ~fall * z[:-1]]).fit()
    expected = {
        "ljung_box": acorr_ljungbox(z, [lags["ljung_box"]], model_df=terms).iloc[0],
        "ljung_box_squared": acorr_ljungbox(z**2, [lags["ljung_box_squared"]]).iloc[0],
        "arch_lm": het_arch(z, lags["arch_lm"], result_object=False)[:2],
        "sign_bias": (statistic := signs.nobs * signs.rsquared, stats.chi2.sf(statistic, 3)),
        "jarque_bera": jarque_bera(z)[:2],
    }
    for test, pair in expected.items():
        assert found[test][1:] == pytest.approx(tuple(pair), rel=1e-8), test


@pytest.mark.parametrize("days", [25, 100, 1000])
def test_a_sound_model_is_seldom_rejected(days):
    samples = np.random.default_rng(days).normal(size=(500, days))
    shares = np.mean([residual_tests(z)["p_value"].to_numpy() < 0.05 for z in samples], axis=0)
    assert (shares < 0.08).all()
    assert (shares > (0.025 if days == 1000 else 0.005)).all()


def test_each_finds_what_it_looks_for():
    z = np.random.default_rng(0).normal(size=1000)
    for test, values in {
        "ljung_box": z + 0.3 * np.roll(z, 1),
        "ljung_box_squared": garch_returns(1000),
        "arch_lm": garch_returns(1000),
        "sign_bias": z * np.where(np.roll(z, 1) < 0, 1.3, 1),
        "jarque_bera": z * np.abs(z),
    }.items():
        assert residual_tests(values).filter(test=test)["p_value"].item() < 0.001


@given(st.floats(1e-3, 1e3), st.integers(0, 99))
def test_the_scale_does_not_matter(scale, seed):
    z = np.random.default_rng(seed).normal(size=60)
    np.testing.assert_allclose(*(residual_tests(v)["p_value"] for v in (z, scale * z)), rtol=1e-6)


@pytest.mark.parametrize("z", [np.arange(5.0), np.ones(100), np.empty(0)])
def test_too_little_gives_no_figure(z):
    assert residual_tests(z)["p_value"].to_list() == [None] * 5


@pytest.mark.parametrize(
    ("step", "tolerance"),
    [
        (lambda h, z: 0.02 + (0.03 + 0.1 * (z < 0)) * h * z**2 + 0.9 * h, 1e-9),
        (lambda h, z: np.exp(0.12 * (abs(z) - 0.8) - 0.1 * z + 0.97 * np.log(h)), 0.011),
        (lambda h, z: (0.03 + h**0.5 * (0.08 * (abs(z) - 0.7 * z) + 0.9)) ** 2, 0.01),
    ],
    ids=["gjr", "egarch", "tarch"],
)
def test_the_news_impact_curve_is_the_equations(step, tolerance):
    z, h = np.random.default_rng(1).standard_t(6, 1000) / 1.5**0.5, [1.0]
    for shock in z:
        h.append(step(h[-1], shock))
    today = np.array(h[:-1])
    shocks, curve = news_impact(z, today, np.array(h[1:]))
    usual = np.median(today)
    np.testing.assert_allclose(curve, step(usual, shocks) / usual, rtol=tolerance)
    assert shocks[0] < -3 < 3 < shocks[-1]


def test_a_qq_plot_of_its_own_density_is_straight():
    z = stats.t.ppf((np.arange(5000) + 0.5) / 5000, 5) * 0.6**0.5
    expected, seen = qq_points(z[::-1], "t", 5, 0)
    np.testing.assert_allclose(expected, seen, atol=1e-9)
    assert (seen[0], seen[-1]) == (z[0], z[-1])
    assert len(seen) <= 200


def test_models_side_by_side():
    garch = {"loglik": 100.0, "alpha": 0.1, "se_alpha": 0.05, "beta": 0.8, "se_beta": None}
    gjr = {"alpha": 0.1, "se_alpha": 1.0, "gamma": 0.1, "se_gamma": 1.0, "beta": 1, "se_beta": 1.0}
    models = {"a": estimates_of(garch | {"persistence": 0.9}, 50), "b": estimates_of(gjr, 50)}
    rows = side_by_side(models).rows_by_key("term", unique=True)
    assert list(rows)[:3] == ["alpha", "gamma", "beta"]
    assert rows["alpha"][:3] == pytest.approx((0.1, 0.05, 2 * stats.norm.sf(2)))
    assert rows["beta"][:3] == (0.8, None, None)
    assert (rows["aic"][0], rows["bic"][0]) == pytest.approx((-196, 2 * math.log(50) - 200))
    assert 0.9 ** rows["half_life"][0] == pytest.approx(0.5)
    assert (half_life(0), half_life(1 - 1e-8), half_life(1.2)) == (0, math.inf, math.inf)
