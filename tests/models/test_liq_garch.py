import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from tests.simulated import market, rescaled
from volflow import run_backtest

DAILY = market(400, seed=3).drop_nulls()
MODEL = {"kind": "liq_garch"}


@pytest.mark.parametrize("factor", [1.0, 100.0])
def test_agrees_with_statsmodels(factor):
    daily = rescaled(DAILY, factor)
    s, spread = daily["rolling_variance"].to_numpy(), daily["roll_liquidity"].to_numpy()
    x = sm.add_constant(np.column_stack([s, (1 - spread**2) * (spread**2 - s - spread**4)]))
    peer = sm.OLS(s[1:300], x[:299]).fit()
    forecasts, fits = run_backtest(daily, MODEL, {"kind": "fixed", "length": 300})
    np.testing.assert_allclose(fits["a0", "a1", "a2"].row(0), peer.params, rtol=1e-7)
    np.testing.assert_allclose(fits["se_a0", "se_a1", "se_a2"].row(0), peer.HC0_se, rtol=1e-7)
    classical = [*peer.tvalues[1:], peer.fvalue]
    np.testing.assert_allclose(fits["t_a1", "t_a2", "f_value"].row(0), classical, rtol=1e-7)
    np.testing.assert_allclose(forecasts["forecast"], peer.predict(x[299:]), rtol=1e-7)


def test_a_negative_forecast_is_replaced_by_the_recent_average_and_marked():
    window = {"kind": "fixed", "length": 300}
    square = pl.col("roll_liquidity") ** 2
    x = (1 - square) * (square - square**2)  # so a2 is negative, and a huge spread makes X huge
    daily = DAILY.with_columns(rolling_variance=1e-3 - 1e-5 * x.shift(1)).drop_nulls()
    day = daily["date"][350]
    daily = daily.with_columns(
        roll_liquidity=pl.when(date=day).then(50).otherwise("roll_liquidity")
    )
    (row,) = run_backtest(daily, MODEL, window).forecasts.filter(status="filtered").to_dicts()
    assert row["origin"] == day
    assert row["forecast"] == pytest.approx(daily["rolling_variance"].ewm_mean(alpha=0.06)[350])


def test_a_spread_that_is_always_zero_leaves_an_autoregression():
    daily = DAILY.with_columns(roll_liquidity=0.0)  # X is then minus the variance
    forecasts, fits = run_backtest(daily, MODEL, {"kind": "fixed", "length": 300})
    s = daily["rolling_variance"].to_numpy()
    assert fits["status", "f_value"].row(0) == ("boundary", None)
    line = np.polyfit(s[:299], s[1:300], 1)
    np.testing.assert_allclose(forecasts["forecast"], np.polyval(line, s[299:]), rtol=1e-7)
