"""The public functions take data as users hold it, and say what to pass when they cannot."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import volflow
from tests.simulated import market
from volflow import VolflowError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAILY = market(200)
FRAME = DAILY.to_pandas().set_index("date")
CLOSE = FRAME["close"].rename("ACME")
RETURNS = np.log(CLOSE).diff()
BARS = pd.DataFrame({"Close": CLOSE, "High": CLOSE * 1.05, "Low": CLOSE / 1.05, "Open": CLOSE})
YAHOO = pd.concat({"ACME": BARS}, axis=1, names=["Ticker", "Price"]).swaplevel(axis=1)
WINDOW = {"kind": "rolling", "length": 100}
SHAPES = {
    "prices": CLOSE,
    "returns": RETURNS,
    "returns that kept their prices' name": RETURNS.rename("Close"),
    "a ticker that spells a field": CLOSE.rename("V"),
    "unnamed, newest first": CLOSE.rename(None).rename_axis(None)[::-1],
    "in tokyo": BARS.tz_localize("Asia/Tokyo"),
    "periods": BARS.to_period("D"),
    "text": BARS.set_axis(BARS.index.strftime("%d.%m.%Y")).rename_axis("Datum").reset_index(),
    "yfinance": YAHOO,
    "yfinance, reset": YAHOO.reset_index(),
    "polars": pl.from_pandas(BARS.reset_index()),
}


@pytest.fixture(scope="module")
def expected():
    return volflow.run_backtest(DAILY[1:], {"kind": "ewma"}, WINDOW).forecasts


@pytest.mark.parametrize("data", SHAPES.values(), ids=SHAPES)
def test_each_function_takes_each_shape(data, expected):
    assert volflow.read_file(data)["date"][-1] == DAILY["date"][-1]
    daily = volflow.daily_table(daily=data).drop_nulls("return")
    assert_frame_equal(daily["date", "return"], DAILY[1:]["date", "return"])
    assert_frame_equal(volflow.run_backtest(data, "ewma", WINDOW).forecasts, expected)


def test_rows_without_dates_are_taken_in_order(expected):
    with pytest.warns(UserWarning, match="has no dates"):
        made = volflow.run_backtest(RETURNS.to_numpy(), "ewma", WINDOW).forecasts
    np.testing.assert_allclose(made["forecast"], expected["forecast"])
    with pytest.warns(UserWarning, match="has no dates"):
        assert len(volflow.daily_table(daily=pl.Series(CLOSE.to_numpy()))) == 200


def test_side_series_and_bars_in_memory():
    stamps = pd.date_range("2024-01-02", periods=24 * 12 * 3, freq="5min", tz="UTC")
    bars = pd.Series(100 * np.exp(0.001 * (np.arange(len(stamps)) % 2)), stamps, name="close")
    fear = pd.Series([0.2, 0.3], pd.to_datetime(["2024-01-02", "2024-01-04"]))
    daily = volflow.daily_table(bars=bars, series={"fear": fear}, timezone="UTC")
    assert daily["rv"][1] == pytest.approx(288e-6, rel=0.01)
    assert daily["fear"][:3].to_list() == [0.2, 0.2, 0.3]
    assert volflow.read_file(bars).columns[0] == "time"


def test_hints_apply_and_messages_name_the_argument():
    daily = volflow.daily_table(daily={"path": 100 * RETURNS, "units": "percent"})
    np.testing.assert_allclose(daily["return"], RETURNS[1:])
    with pytest.raises(VolflowError, match=r"^`daily` has a price at or below zero"):
        volflow.daily_table(daily=CLOSE.mask(np.arange(200) == 9, 0))


def test_forecasts_compare_the_same_from_pandas(expected):
    mean = volflow.run_backtest(FRAME, {"kind": "mean", "target": "variance"}, WINDOW)
    own = {"ewma": expected, "mean": mean.forecasts}
    losses = volflow.compare_forecasts(DAILY, own, proxy="squared_return", resamples=100)["losses"]
    series = expected.drop_nulls("date").to_pandas().set_index("date")["forecast"].rename(None)
    for first in (expected.to_pandas(), series):
        given = {"ewma": first, "mean": mean}
        found = volflow.compare_forecasts(YAHOO, given, proxy="squared_return", resamples=100)
        assert_frame_equal(found["losses"], losses)
    with pytest.warns(UserWarning, match="not from percent"):
        volflow.compare_forecasts(CLOSE, own | {"ewma": 1e4 * series}, proxy="squared_return")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (100 * RETURNS, "look like percent"),
        (100 * FRAME[["return"]], "look like percent"),
        (CLOSE.rename("return"), "look like prices"),
        (np.exp(RETURNS).rename("return"), "take 1 from gross returns"),
        (RETURNS.mask(np.arange(200) == 9, np.inf), "no finite value on 2001-01-12"),
        (CLOSE.where(np.arange(200) < 50, CLOSE / 4), "4:1 split"),
    ],
)
def test_doubtful_data_draws_a_warning(data, message):
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        volflow.run_backtest(data, "ewma", "full")
    assert message in str(caught[0].message)
    assert caught[0].filename == __file__


def compare(forecasts, **more):
    return volflow.compare_forecasts(DAILY, forecasts, proxy="rv", **more)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: volflow.run_backtest(CLOSE, "ewma"), r"Call it as run_backtest\(daily, model, w"),
        (lambda: volflow.run_backtest("ewma", CLOSE, WINDOW), "Check the order"),
        (lambda: volflow.run_backtest(CLOSE, "EWMA", WINDOW), "Did you mean 'ewma'"),
        (lambda: volflow.run_backtest(CLOSE, "ewma", 100), '"kind": "rolling", "length"'),
        (lambda: volflow.run_backtest(CLOSE, "ewma", "rolling"), "length: is required"),
        (lambda: volflow.run_backtest(CLOSE, "ewma", WINDOW, decay=0.9), "go with its kind"),
        (lambda: volflow.run_backtest(CLOSE, "ewma", WINDOW, seed="a"), "whole number"),
        (lambda: volflow.run_backtest(None, "ewma", WINDOW), "Series or DataFrame, not NoneType"),
        (lambda: volflow.run_backtest(FRAME["rv"], "ewma", WINDOW), "column 'squared_return'"),
        (
            lambda: volflow.run_backtest(pd.DataFrame({"AA": CLOSE, "BB": CLOSE}), "ewma", WINDOW),
            r"as in daily\['AA'\]",
        ),
        (lambda: volflow.daily_table(prices=CLOSE), "as `daily=...`"),
        (lambda: volflow.daily_table(returns=RETURNS), "as `daily=...`"),
        (lambda: volflow.read_file(3), "must name a file"),
        (lambda: volflow.read_file(), r"Call it as read_file\(path"),
        (lambda: volflow.compare_forecasts(DAILY, {"a": CLOSE}), "'proxy'"),
        (lambda: compare([CLOSE]), "must map each model's name"),
        (lambda: compare({"a": BARS}), "date, horizon and forecast"),
        (lambda: compare({"a": CLOSE.rename("h.1")}), "dated by their origin"),
        (lambda: compare({"a": CLOSE}, horizon=0), "from 1 to 1,000"),
    ],
)
def test_a_wrong_argument_is_told_what_to_pass(call, message):
    with pytest.raises(VolflowError, match=message):
        call()
