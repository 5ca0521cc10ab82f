"""Which rows each fit sees, shown by the `mean` model on a column that counts the days."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.simulated import weekdays
from volflow import VolflowError, run_backtest

DAILY = pl.DataFrame({"date": weekdays(600), "rv": np.arange(600.0)})
DATES = DAILY["date"].to_list()


def run(daily=DAILY, model="mean", **window):
    return run_backtest(daily, {"kind": model}, window)


@given(
    kind=st.sampled_from(["rolling", "expanding"]),
    length=st.integers(1, 40),
    every=st.integers(1, 9),
    horizons=st.lists(st.integers(1, 6), min_size=1, unique=True),
)
def test_moving_windows_match_a_plain_loop(kind, length, every, horizons):
    expected = []
    for origin in range(length - 1, 40):
        if (origin - length + 1) % every == 0:
            rows = range(origin - length + 1 if kind == "rolling" else 0, origin + 1)
        for horizon in sorted(horizons):
            day = DATES[origin + horizon] if origin + horizon < 40 else None
            expected.append(
                (DATES[origin], day, horizon, np.mean(rows), DATES[rows[0]], DATES[rows[-1]])
            )
    result = run(DAILY[:40], kind=kind, length=length, refit_every=every, horizons=horizons)
    assert (
        result.forecasts["origin", "date", "horizon", "forecast", "train_start", "train_end"].rows()
        == expected
    )
    assert len(result.fits) == len({row[-1] for row in expected})
    assert not result.forecasts["in_sample"].any()


@pytest.mark.parametrize("size", [{"length": 10}, {"train_end": "2001-01-13"}])
def test_fixed_fits_once_and_filters_on(size):
    result = run(kind="fixed", **size)
    assert result.fits["train_start", "train_end"].rows() == [(DATES[0], DATES[9])]
    assert result.forecasts["origin"].to_list() == DATES[9:]
    assert set(result.forecasts["forecast"]) == {4.5}
    assert run(model="naive", kind="fixed", **size).forecasts["forecast"].to_list() == list(
        range(9, 600)
    )


@pytest.mark.parametrize(("fit", "back"), [("previous", 1), ("same", 0)])
def test_yearly(fit, back):
    forecasts = run(kind="yearly", fit=fit).forecasts.drop_nulls("date")
    means = dict(DAILY.group_by(pl.col("date").dt.year()).mean()["date", "rv"].rows())
    assert forecasts["forecast"].to_list() == [means[day.year - back] for day in forecasts["date"]]
    assert forecasts["date"][0] == (dt.date(2002, 1, 1) if back else DATES[1])
    assert set(forecasts["in_sample"]) == {not back}


def test_full_is_in_sample():
    result = run(kind="full")
    assert result.forecasts["date"].to_list() == [*DATES[1:], None]
    assert set(result.forecasts["forecast"]) == {299.5}
    assert result.forecasts["in_sample"].all()
    assert result.fits["in_sample"].all()


def test_start_and_end_bound_the_days_forecast():
    result = run(
        kind="rolling", length=5, refit_every=7, start=DATES[100], end=DATES[120], horizons=[1, 4]
    )
    for horizon in (1, 4):
        assert result.forecasts.filter(horizon=horizon)["date"].to_list() == DATES[100:121]
    assert result.forecasts.filter(horizon=1)["train_end"][0] == DATES[99]


def test_days_without_the_inputs_are_not_rows():
    daily = DAILY[:6].with_columns(rv=pl.Series([None, 1.0, np.nan, 3.0, None, 5.0]))
    forecasts = run(daily, kind="rolling", length=2).forecasts
    assert forecasts["origin", "date", "forecast"].rows() == [
        (DATES[3], DATES[5], 2),
        (DATES[5], None, 4),
    ]


@pytest.mark.parametrize(
    ("window", "message"),
    [
        ({"kind": "rolling", "length": 601}, "has 600 rows.*Shorten"),
        ({"kind": "fixed", "train_end": "1999-01-01"}, "does not fit"),
        ({"kind": "rolling", "length": 5, "start": "2030-01-01"}, "Change `start` or `end`"),
    ],
)
def test_a_window_that_cannot_be_laid_is_refused(window, message):
    with pytest.raises(VolflowError, match=message):
        run(**window)


def test_a_window_too_short_for_the_model_is_refused():
    with pytest.raises(VolflowError, match="at least 20 rows"):
        run(DAILY.rename({"rv": "return"}), model="garch", kind="rolling", length=5)


def test_a_missing_column_is_named():
    with pytest.raises(VolflowError, match="no daily column 'rv'"):
        run(DAILY.rename({"rv": "rk"}), kind="full")
