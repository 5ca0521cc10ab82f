"""Data that breaks likelihoods. The safeguard is off, so these show the models alone."""

import numpy as np
import polars as pl
import pytest
from arch import arch_model
from arch.data import sp500, wti
from polars.testing import assert_frame_equal

from tests.simulated import garch_returns, market, returns_table
from volflow import run_backtest

OIL = np.diff(np.log(wti.load().dropna().iloc[:, 0].to_numpy()))
STOCKS = np.diff(np.log(sp500.load()["Adj Close"].to_numpy()))[-1200:]
BARE = {"insanity_filter": False}


def rolling(length, every):
    return {"kind": "rolling", "length": length, "refit_every": every}


@pytest.mark.parametrize(
    ("returns", "length", "every"), [(STOCKS, 250, 21), (OIL, 400, 63), (OIL, 500, 25)]
)
def test_egarch_converges_and_stays_in_range(returns, length, every):
    made = run_backtest(returns_table(returns), {"kind": "egarch"} | BARE, rolling(length, every))
    assert made.fits["status"].is_in(["ok", "boundary"]).mean() > 0.99
    assert made.fits["alpha"].min() == 0
    recent = pl.Series(returns**2).ewm_mean(alpha=0.06).to_numpy()[length - 1 :]
    ratio = made.forecasts["forecast"].to_numpy() / recent
    assert 1 / 30 < ratio.min() < ratio.max() < 30


@pytest.mark.parametrize("shock", [-0.25, 0.25])
@pytest.mark.parametrize("seed", range(3))
def test_held_egarch_parameters_survive_a_crash(seed, shock):
    returns = garch_returns(700, seed, alpha=0.02, gamma=0.16)
    returns[520] = shock
    window = {"kind": "fixed", "length": 500}
    made = run_backtest(returns_table(returns), {"kind": "egarch"} | BARE, window)
    forecast = made.forecasts["forecast"].to_numpy()
    assert returns[:500].var() / 10 < forecast.min() < forecast.max() < shock**2


@pytest.mark.parametrize("kind", ["garch", "egarch"])
def test_a_halt_draws_a_warning_and_no_collapse(kind):
    returns = garch_returns(800, seed=1)
    usual = returns.var()
    returns[500:560] = 0
    with pytest.warns(UserWarning, match="zero on 60 days in a row"):
        made = run_backtest(returns_table(returns), {"kind": kind} | BARE, rolling(250, 5))
    assert made.forecasts["forecast"].to_numpy().min() > usual / 10


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["garch", "heavy"])
def test_a_long_halt_counts_as_five_days(kind):
    halted = pl.int_range(pl.len()).is_between(200, 259) | pl.int_range(pl.len()).is_between(
        420, 439
    )
    daily = market(460).with_columns(pl.when(halted).then(0.0).otherwise("return").alias("return"))
    short = pl.concat([daily[:205], daily[260:425], daily[440:]])
    model, window = {"kind": kind} | BARE, {"kind": "fixed", "train_end": daily["date"][400]}
    whole, cut = (run_backtest(each, model, window) for each in (daily, short))
    assert whole.fits["loglik"][0] == cut.fits["loglik"][0]
    forecasts = whole.forecasts["origin", "forecast"]
    kept = forecasts.filter(pl.col("origin").is_in(short["date"].implode()))
    assert_frame_equal(kept, cut.forecasts["origin", "forecast"], check_exact=True)
    assert forecasts["forecast"][24:40].n_unique() == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["garch", "heavy"])
def test_a_window_that_is_nearly_all_halt_fails(kind):
    traded = pl.int_range(pl.len()) < 3
    daily = market(200).with_columns(pl.when(traded).then("return").otherwise(0.0))
    assert run_backtest(daily, {"kind": kind}, {"kind": "full"}).fits["status"][0] == "failed"


@pytest.mark.parametrize("share", [0.5, 0.7])
@pytest.mark.parametrize("dist", ["t", "ged"])
def test_many_zeros_draw_a_warning_and_no_collapse(dist, share):
    returns = garch_returns(1500, seed=3, nu=6)
    returns[np.random.default_rng(3).random(1500) < share] = 0
    model = {"kind": "garch", "dist": dist} | BARE
    with pytest.warns(UserWarning, match="is zero on up to"):
        made = run_backtest(returns_table(returns), model, rolling(500, 50))
    ratio = made.forecasts["forecast"].to_numpy() / np.mean(returns[500:] ** 2)
    assert 0.7 < ratio.mean() < 1.4
    assert ratio.min() > 0.1
    assert set(made.fits["status"]) == {"boundary"}


@pytest.mark.parametrize("seed", range(20))
def test_one_wild_return_leaves_garch_t_no_lower_than_arch(seed):
    returns = 100 * garch_returns(1200, seed, nu=6 if seed % 2 else None)
    returns[(600, 300, 1100)[seed % 3]] = -60
    peer = arch_model(returns, dist="t", rescale=False).fit(disp="off", show_warning=False)
    model = {"kind": "garch", "dist": "t", "init": "backcast"} | BARE
    fits = run_backtest(returns_table(returns), model, {"kind": "full"}).fits
    assert fits["loglik"][0] > peer.loglikelihood - 1e-3
