import numpy as np
import polars as pl
import pytest

from volflow.measures import daily_spreads, ranges


def bars(spread, days=4000, trades=200, volatility=0.01):
    """Log open, high, low and close of a random walk that trades at its bid or ask."""
    draw = np.random.default_rng(0)
    walk = draw.normal(0, volatility / trades**0.5, days * trades).cumsum().reshape(days, trades)
    prices = walk + draw.choice([-0.5, 0.5], walk.shape) * spread
    return prices[:, 0], prices.max(1), prices.min(1), prices[:, -1]


def test_the_estimators_find_a_known_spread():
    open_, high, low, close = bars(0.02)
    assert daily_spreads.roll(np.diff(close)) == pytest.approx(0.02, rel=0.05)
    assert daily_spreads.abdi_ranaldo(high, low, close) == pytest.approx(0.02, rel=0.05)
    assert daily_spreads.edge(open_, high, low, close) == pytest.approx(0.02, rel=0.05)
    assert daily_spreads.corwin_schultz(high, low, close) == pytest.approx(0.02, rel=0.1)


def test_trending_and_flat_prices():
    assert daily_spreads.roll(np.arange(10.0)) == 0
    assert np.isnan(daily_spreads.edge(*np.zeros((4, 10))))


@pytest.mark.parametrize(
    "estimator", [ranges.parkinson, ranges.garman_klass, ranges.rogers_satchell]
)
def test_range_estimators_find_a_known_variance(estimator):
    table = pl.DataFrame(np.exp(bars(0, 1000, 2000)).T, schema=["open", "high", "low", "close"])
    # A range seen at 2,000 instants is about 2% short of the continuous one.
    assert table.select(estimator().mean()).item() == pytest.approx(0.96e-4, rel=0.05)


def test_range_estimators_on_one_bar():
    table = pl.DataFrame(
        np.exp([[0.0, 0.03, -0.01, 0.02]]), schema=["open", "high", "low", "close"]
    )
    found = table.select(p=ranges.parkinson(), g=ranges.garman_klass(), r=ranges.rogers_satchell())
    assert found.row(0) == pytest.approx((5.770780e-4, 6.454823e-4, 6e-4))


def test_published_values(reference_data):
    def logs(name):
        return np.log(pl.read_csv(reference_data / "reference" / name).to_numpy().T)

    whole = logs("ohlc.csv")
    assert daily_spreads.edge(*whole) == pytest.approx(0.0101849034905478, rel=1e-10)
    assert daily_spreads.edge(*logs("ohlc-miss.csv")) == pytest.approx(
        0.01013284969780197, rel=1e-10
    )
    assert daily_spreads.roll(np.diff(whole[3])) == pytest.approx(0.009107493858, rel=1e-9)
    assert daily_spreads.abdi_ranaldo(*whole[1:]) == pytest.approx(0.007213334964, rel=1e-9)
    assert daily_spreads.corwin_schultz(*whole[1:]) == pytest.approx(0.003927103521, rel=1e-9)
