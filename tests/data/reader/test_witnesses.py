"""Other columns, and the calendar, as witnesses to idle days and to falls that were no loss."""

import io

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv

DAYS = pd.bdate_range("2023-06-01", periods=260, name="Date")


@pytest.fixture
def bars():
    rng = np.random.default_rng(3)
    closes = 100 * np.exp(rng.normal(0, 0.01, len(DAYS)).cumsum())
    return pd.DataFrame({"Close": closes, "Volume": rng.integers(10**5, 10**6, len(DAYS))}, DAYS)


def filled(bars, days):
    return bars.drop(days).reindex(bars.index).ffill()


@pytest.mark.parametrize("volume", ["zero", "copied"])
def test_the_volume_shows_filled_holidays(bars, volume):
    holidays = DAYS[10:100:20]
    prices = filled(bars, holidays)[:110]
    if volume == "zero":
        prices.loc[holidays, "Volume"] = 0
    assert len(bv.read_returns(prices)) == 109 - len(holidays)
    assert len(bv.read_returns(prices.assign(Volume=0))) == 109


def test_one_christmas_and_one_new_year_show_filled_holidays(bars):
    holidays = pd.to_datetime(["2023-07-04", "2023-09-04", "2023-12-25", "2024-01-01"])
    assert len(bv.read_returns(filled(bars, holidays)[["Close"]])) == 255


def test_three_days_without_volume_are_a_halt(bars):
    prices = filled(bars, DAYS[-9:-6])
    prices.loc[DAYS[-9:-6], "Volume"] = [5, 6, 7]
    assert len(bv.read_returns(prices)) == 259
    prices.loc[DAYS[-9:-6], "Volume"] = 0
    with pytest.warns(bv.DataWarning, match="stale"):
        assert len(bv.read_returns(prices)) == 256


@pytest.mark.parametrize("name", ["Dividends", "Reference Price", "Prev Cls", "Diff %"])
def test_a_payout_is_no_loss(bars, name):
    true = bv.read_returns(bars)
    before, eve = bars["Close"].shift(), DAYS[-6]
    scale = np.where(eve > DAYS, 1.2, 1)
    stated = {
        "Dividends": np.where(eve == DAYS, 0.2 * bars["Close"], 0),
        "Diff %": 100 * (bars["Close"] / before - 1),
    }
    prices = bars.assign(Close=bars["Close"] * scale, **{name: stated.get(name, before * scale)})
    np.testing.assert_allclose(bv.read_returns(prices), true, atol=1e-6)


def test_a_crash_on_the_day_of_a_small_dividend_stays(bars):
    prices = bars.assign(Dividends=np.where(DAYS[-6] == DAYS, 1.0, 0))
    prices.loc[DAYS[-6] :, "Close"] *= 0.85
    assert bv.read_returns(prices).min() < -14


def test_day_numbers_that_begin_decades_ahead_are_refused(bars):
    modified_julian = (DAYS - pd.Timestamp("1858-11-17")).days
    with pytest.raises(bv.InputError, match="Write the dates like"):
        bv.read_returns(bars.reset_index().assign(Date=modified_julian))


@pytest.mark.parametrize("name", ["Shares Outstanding", "+/- %"])
def test_a_small_split_is_no_loss(bars, name):
    after = DAYS[-6] <= DAYS
    shown = np.where(after, 5e6, 4e6) if "Shares" in name else 100 * bars["Close"].pct_change()
    prices = bars.assign(Close=bars["Close"] * np.where(after, 1, 1.25), **{name: shown})
    np.testing.assert_allclose(bv.read_returns(prices), bv.read_returns(bars), atol=1e-6)


def test_a_crash_on_the_day_of_an_issue_of_shares_stays(bars):
    after = DAYS[-6] <= DAYS
    prices = bars.assign(Close=bars["Close"] * np.where(after, 1, 1.23))
    assert bv.read_returns(prices.assign(shrout=np.where(after, 4913, 4000))).min() < -18


def test_zeros_on_holidays_are_no_prices(bars):
    holidays, true = DAYS[[23, 67]], bars.copy()
    bars.loc[holidays, "Close"] = 0
    np.testing.assert_allclose(bv.read_returns(bars), bv.read_returns(true.drop(holidays)))
    bars.loc[DAYS[-1], "Close"] = 0
    with pytest.raises(bv.InputError, match="above zero"):
        bv.read_returns(bars)


@pytest.mark.parametrize("origin", ["1970-01-01", "1960-01-01"])
def test_day_numbers_need_no_heading(bars, origin):
    text = bars["Close"].set_axis((DAYS - pd.Timestamp(origin)).days)[::-1].to_csv(header=False)
    assert bv.read_returns(io.StringIO(text)).index.equals(DAYS[1:])
