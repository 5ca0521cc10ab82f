"""Simulated daily tables, for tests that need no outside file."""

import numpy as np
import polars as pl

# The power of the returns' scale with which each column of `market` grows.
POWERS = {
    "return": 1,
    **dict.fromkeys(
        ("squared_return", "rolling_variance", "rv", "bv", "jump", "rs_pos", "rs_neg"), 2
    ),
    "rq": 4,
}


def weekdays(count, start="2001-01-01"):
    return np.busday_offset(start, np.arange(count))


def returns_table(returns):
    returns = np.asarray(returns, float)
    return pl.DataFrame(
        {"date": weekdays(len(returns)), "return": returns, "squared_return": returns**2}
    )


def garch_returns(count, seed=0, omega=2e-6, alpha=0.1, beta=0.88, gamma=0.0, nu=None):
    rng = np.random.default_rng(seed)
    shocks = rng.standard_t(nu, count) * np.sqrt(1 - 2 / nu) if nu else rng.normal(size=count)
    returns, h = np.empty(count), omega / (1 - alpha - gamma / 2 - beta)
    for t, z in enumerate(shocks):
        returns[t] = np.sqrt(h) * z
        h = omega + (alpha + gamma * (z < 0)) * returns[t] ** 2 + beta * h
    return returns


def market(count, seed=0):
    """Stochastic volatility with leverage, and measures from 26 returns a day."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(count, 26)) / np.sqrt(26)
    level = np.zeros(count)
    for t in range(1, count):
        level[t] = 0.95 * level[t - 1] - 0.12 * shocks[t - 1].sum() + 0.25 * rng.normal()
    within = 0.01 * np.exp(level / 2)[:, None] * shocks
    returns, rv = within.sum(axis=1), (within**2).sum(axis=1)
    bv = np.pi / 2 * np.abs(within[:, 1:] * within[:, :-1]).sum(axis=1)
    return returns_table(returns).with_columns(
        close=100 * np.exp(np.cumsum(returns)),
        rolling_variance=pl.col("return").rolling_var(21),
        roll_liquidity=0.5 * np.exp(level / 4 + 0.1 * rng.normal(size=count)),
        rv=rv,
        bv=bv,
        jump=np.maximum(rv - bv, 0),
        rs_pos=(np.maximum(within, 0) ** 2).sum(axis=1),
        rs_neg=(np.minimum(within, 0) ** 2).sum(axis=1),
        rq=26 / 3 * (within**4).sum(axis=1),
        volume=np.exp(10 + level / 2 + 0.2 * rng.normal(size=count)),
    )


def rescaled(daily, factor):
    """The same market with every return multiplied by `factor`."""
    return daily.with_columns(pl.col(name) * factor**power for name, power in POWERS.items())


def rescaled_rows(daily, factors):
    """The same with a factor for each day. The 21-day variance follows the new returns."""
    changed = rescaled(daily, pl.Series(factors)).fill_nan(None)
    variance = pl.col("return").fill_null(0).rolling_var(21).clip(0)
    return changed.with_columns(rolling_variance=variance + 0 * pl.col("return"))
