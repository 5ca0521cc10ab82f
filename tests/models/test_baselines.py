import numpy as np
import pytest
from arch.univariate import EWMAVariance, ZeroMean

from tests.simulated import market
from volflow import run_backtest

DAILY = market(520)
R, RV = DAILY["return"].to_numpy(), DAILY["rv"].to_numpy()


def forecasts(length=20, **model):
    window = {"kind": "rolling", "length": length, "horizons": [2]}
    return run_backtest(DAILY, model, window).forecasts["forecast"].to_numpy()


def test_naive_repeats_the_origin():
    np.testing.assert_array_equal(forecasts(kind="naive"), RV[19:])
    np.testing.assert_array_equal(forecasts(kind="naive", target="variance"), R[19:] ** 2)


def test_mean_is_the_windows():
    np.testing.assert_allclose(forecasts(kind="mean"), DAILY["rv"].rolling_mean(20)[19:])


def test_zero():
    np.testing.assert_array_equal(forecasts(kind="zero"), np.zeros(501))


def test_ewma_agrees_with_arch():
    peer = ZeroMean(100 * R, volatility=EWMAVariance(0.94)).fit(disp="off").forecast().variance
    assert forecasts(500, kind="ewma")[-1] == pytest.approx(peer.iloc[-1, 0] / 1e4, rel=1e-9)


def test_ewma_of_a_measure_is_scaled_to_its_target():
    average = RV[:20].mean()
    for value in RV[:20]:
        average = 0.8 * average + 0.2 * value
    assert forecasts(kind="ewma", decay=0.8, target="rv")[0] == pytest.approx(average)
    ratio = (R[:20] ** 2).mean() / RV[:20].mean()
    assert forecasts(kind="ewma", decay=0.8, measure="rv")[0] == pytest.approx(ratio * average)
