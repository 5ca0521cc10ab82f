"""The tests of accuracy: against peers, and for their size in seeded simulations."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from volflow.evaluate import pairwise, regressions
from volflow.evaluate.coverage import coverage_tests

TRIALS = 1000


def nominal(p_values):
    """Within about three standard errors of 5%."""
    return 0.028 < np.mean(np.array(p_values) < 0.05) < 0.075


@given(st.integers(0, 10_000), st.integers(12, 200))
def test_against_scipy_and_statsmodels(seed, n):
    d = np.random.default_rng(seed).normal(0.2, 1, n).round(1)  # with ties and zeros
    peer = stats.ttest_1samp(d, 0)
    assert pairwise.dm(d, 1)[:2] == pytest.approx((peer.statistic, peer.pvalue))
    assert pairwise.sign(d, 1).p_value == pytest.approx(
        stats.binomtest((d > 0).sum(), (d != 0).sum()).pvalue
    )
    assert pairwise.wilcoxon(d, 1).p_value == pytest.approx(
        stats.wilcoxon(d, method="asymptotic").pvalue
    )
    moments = np.column_stack([d[1:], d[1:] * d[:-1]])
    assert pairwise.gw(d, 1).statistic == pytest.approx(
        (n - 1) * sm.OLS(np.ones(n - 1), moments).fit().rsquared
    )
    assert pairwise.gw_unconditional(d, 1).statistic == pytest.approx(
        n * d.mean() ** 2 / np.mean(d**2)
    )


def test_dm_at_longer_horizons_uses_the_autocovariances():
    d = np.convolve(np.random.default_rng(0).normal(0.05, 1, 304), np.ones(5), "valid")
    peer = sm.OLS(d, np.ones(300)).fit(cov_type="HAC", cov_kwds={"maxlags": 4, "kernel": "uniform"})
    assert pairwise.dm_asymptotic(d, 5).statistic == pytest.approx(peer.tvalues[0])
    assert pairwise.dm(d, 5).statistic == pytest.approx(
        peer.tvalues[0] * np.sqrt((291 + 20 / 300) / 300)
    )
    assert np.isfinite(pairwise.dm(np.resize([1.0, -1.1], 50), 2).statistic)  # a negative sum


@pytest.mark.parametrize("test", pairwise.TESTS)
def test_size_and_power_of_the_pairwise_tests(test):
    draws = np.random.default_rng(1).normal(size=(TRIALS, 1000))
    assert nominal([test(d, 1).p_value for d in draws])
    assert test(draws[0] - 0.3, 1).p_value < 0.001
    overlapping = draws[:, 2:] + draws[:, 1:-1] + draws[:, :-2]
    assert 0.015 < np.mean([test(d, 3).p_value < 0.05 for d in overlapping]) < 0.08
    if test in pairwise.SIGNED_TESTS:
        assert test(draws[0] - 0.3, 1).statistic < 0


def test_size_of_the_other_tests():
    found = {name: [] for name in ("cw", "pt", "mz", "encompassing")}
    for signal, noise, useless in np.random.default_rng(2).normal(size=(TRIALS, 3, 1000)):
        outcome = signal + noise
        found["cw"].append(pairwise.clark_west(outcome, signal + 0.1 * useless, signal, 1))
        found["pt"].append(pairwise.pesaran_timmermann(outcome + 0.3, useless - 0.2))
        found["mz"].append(regressions.mincer_zarnowitz(regressions.regress(outcome, [signal], 1)))
        found["encompassing"].append(
            regressions.encompassing(regressions.regress(outcome, [useless, signal], 1))
        )
    for name, verdicts in found.items():
        assert nominal([verdict.p_value for verdict in verdicts]), name
    assert pairwise.clark_west(outcome, signal, 0 * signal, 1).p_value < 1e-6


def test_size_of_the_coverage_tests():
    rng = np.random.default_rng(3)
    deviation = np.exp(0.3 * rng.normal(size=3000))
    at_risk = deviation * stats.norm.ppf(0.05)
    trials = [coverage_tests(deviation * z, at_risk, 0.05) for z in rng.normal(size=(TRIALS, 3000))]
    for name in trials[0]:
        assert nominal([trial[name].p_value for trial in trials]), name


def test_pesaran_timmermann_follows_its_published_variance():
    rng = np.random.default_rng(4)
    outcome = rng.normal(0.2, 1, 80)
    forecast = outcome + rng.normal(0.5, 2, 80)
    y, x, hit = (outcome > 0).mean(), (forecast > 0).mean(), (outcome * forecast > 0).mean()
    chance = y * x + (1 - y) * (1 - x)
    own = ((2 * y - 1) ** 2 * x * (1 - x) + (2 * x - 1) ** 2 * y * (1 - y)) / 80
    variance = chance * (1 - chance) / 80 - own - 4 * y * x * (1 - y) * (1 - x) / 80**2
    assert pairwise.pesaran_timmermann(outcome, forecast).statistic == pytest.approx(
        (hit - chance) / np.sqrt(variance)
    )
    assert pairwise.pesaran_timmermann(outcome, np.abs(forecast)) == (
        None,
        None,
        "the forecasts are all of one sign",
    )


def test_regressions_agree_with_statsmodels_at_any_scale():
    rng = np.random.default_rng(5)
    first, second = 1e-4 * rng.gamma(2, size=(2, 400))
    outcome = (0.7 * first + 0.2 * second) * rng.gamma(4, 0.25, 400)
    for forecasts in ([first, second], [first]):
        fit = regressions.regress(outcome, forecasts, 1)
        peer = sm.OLS(outcome, sm.add_constant(np.column_stack(forecasts))).fit(
            cov_type="HAC", cov_kwds={"maxlags": 5}
        )
        np.testing.assert_allclose(
            [*fit.coefficients, *fit.errors, fit.r_squared],
            [*peer.params, *peer.bse, peer.rsquared],
        )
    assert regressions.mincer_zarnowitz(fit).p_value == pytest.approx(
        peer.wald_test((np.eye(2), [0, 1]), scalar=True).pvalue
    )


def test_dm_hac_against_its_definition():
    difference = np.random.default_rng(0).normal(0.1, 1, 1000)
    basis = np.sqrt(2 / 1000) * np.cos(np.pi * np.outer(range(1, 41), np.arange(1000) + 0.5) / 1000)
    statistic = difference.mean() / np.sqrt(np.mean((basis @ difference) ** 2) / 1000)
    expected = statistic, 2 * stats.t.sf(abs(statistic), 40), None
    assert pairwise.dm_hac(difference, 1) == pytest.approx(expected)
    assert pairwise.dm_hac(difference[:44], 22) == (None, None, "too few dates")
