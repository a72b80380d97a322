import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayesvar.data.weekly import weekly
from bayesvar.errors import InputError


def prices(first="2024-01-05", last="2024-06-28", weekmask="1111100"):
    days = pd.bdate_range(first, last, freq="C", weekmask=weekmask)
    return pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum()), days)


def log_returns(closes):
    return 100 * np.log(closes).diff().dropna()


def fridays(closes):
    return closes.resample("W-FRI").last().dropna()


@pytest.mark.parametrize(
    ("compounding", "returns"),
    [
        ("log", log_returns),
        ("simple", lambda closes: closes.pct_change().dropna()),
        ("simple-percent", lambda closes: 100 * closes.pct_change().dropna()),
    ],
)
def test_weeks_are_the_returns_of_friday_closes(compounding, returns):
    closes = prices()
    shut = ["2024-03-29", *pd.bdate_range("2024-02-12", "2024-02-16")]
    closes = closes.drop(pd.DatetimeIndex(shut))
    found, expected = weekly(returns(closes), compounding), returns(fridays(closes))
    assert list(found.index) == list(expected.index)
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("first", "last", "weekmask", "ends"),
    [
        ("2024-01-05", "2024-06-28", "1111100", ("2024-01-12", "2024-06-28")),
        ("2024-01-08", "2024-06-27", "1111100", ("2024-01-19", "2024-06-21")),
        ("2024-01-04", "2024-06-27", "1111001", ("2024-01-12", "2024-06-28")),
        ("2024-01-07", "2024-06-30", "1111111", ("2024-01-19", "2024-06-28")),
        ("2024-01-03", "2024-06-26", "0010000", ("2024-01-12", "2024-06-28")),
    ],
)
def test_partial_weeks_are_judged_by_the_markets_own_days(first, last, weekmask, ends):
    found = weekly(log_returns(prices(first, last, weekmask)))
    assert tuple(found.index[[0, -1]].strftime("%Y-%m-%d")) == ends


def test_later_days_change_no_week():
    daily = log_returns(prices())
    whole = weekly(daily)
    for stop in range(20, 40):
        part = weekly(daily[:stop])
        assert part.equals(whole[: len(part)])


def test_the_note_says_what_was_dropped():
    daily = log_returns(prices(last="2024-06-26"))
    daily.attrs["note"] = "Read closes."
    assert weekly(daily).attrs["note"] == (
        "Read closes. 24 weekly returns to Fridays. Dropped the partial last week, to 2024-06-28."
    )
    assert daily.attrs["note"] == "Read closes."


def test_markets_and_time_zones_keep_their_own_calendars():
    one, other = log_returns(prices()), log_returns(prices("2024-02-01", weekmask="1111001"))
    table = weekly(pd.concat({"one": one, "other": other}, axis=1, sort=True))
    assert_allclose(table["one"], weekly(one))
    assert_allclose(table["other"].dropna(), weekly(other))
    assert weekly(one.tz_localize("Asia/Tokyo")).equals(weekly(one))


@pytest.mark.parametrize(
    ("values", "compounding", "message"),
    [
        (log_returns(prices()).to_numpy(), "log", "need dates"),
        (prices(), "log", "look like prices"),
        (log_returns(prices())[::21], "log", "days apart"),
        (log_returns(prices())[:3], "log", "no whole week"),
        (log_returns(prices()), "simple", "simple-percent"),
        (log_returns(prices()), "sum", "Choose from"),
    ],
)
def test_refusals(values, compounding, message):
    with pytest.raises(InputError, match=message):
        weekly(values, compounding)
