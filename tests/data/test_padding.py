"""Prices that were carried forward give the returns of the same prices with those rows missing."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_series_equal

import bayesvar as bv
from bayesvar.data.closes import last_close
from bayesvar.data.repairs import repair, repaired
from bayesvar.data.series import as_returns, without_shut_days

WEEKDAYS = pd.bdate_range("2019-01-02", "2022-12-30", name="Date")
HOLIDAYS = WEEKDAYS[(WEEKDAYS.day_of_year == 1) | (np.arange(len(WEEKDAYS)) % 29 == 11)]


def walk(days=WEEKDAYS, size=0.01, seed=0):
    steps = np.random.default_rng(seed).normal(0, size, len(days))
    return pd.Series(100 * np.exp(steps.cumsum()), days, name="Close")


def read(prices):
    return bv.read_returns(io.StringIO(prices.to_csv()))


def assert_same(returns, prices):
    expected = 100 * np.log(prices).diff().iloc[1:]
    assert list(returns.index) == list(expected.index)
    np.testing.assert_allclose(returns, expected, atol=1e-9)


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu"])
def test_padded_weekends_and_holidays_are_no_trading_days(week):
    days = pd.bdate_range("2019-01-02", "2022-12-29", freq="C", weekmask=week, name="Date")
    prices = walk(days[np.arange(len(days)) % 29 != 11])
    returns = read(prices.asfreq("D").ffill())
    assert_same(returns, prices)
    assert "on which the market was shut" in returns.attrs["note"]


@pytest.mark.parametrize("filling", ["interpolate", "bfill"])
def test_weekends_that_were_filled_otherwise_are_warned_of(filling):
    with pytest.warns(bv.DataWarning, match="weekends look interpolated or filled in"):
        read(getattr(walk().asfreq("D"), filling)())


def test_padding_of_part_of_the_history():
    coin, prices = walk(pd.date_range("2018-01-01", "2018-12-31", name="Date")), walk()
    padded = pd.concat([coin, prices.asfreq("D").ffill()])
    assert_same(read(padded), pd.concat([coin, prices]))


def test_holidays_among_weekdays_are_dropped_from_prices_but_stay_in_returns():
    prices = walk().drop(HOLIDAYS)
    padded = prices.reindex(WEEKDAYS).ffill()
    assert_same(read(padded), prices)
    returns = padded.pct_change().iloc[1:].rename("return")
    assert len(read(returns)) == len(as_returns(returns)) == len(returns)
    assert len(bv.portfolio(returns, units="simple")) == len(returns)


@pytest.mark.parametrize("flat", [True, False])
def test_bars_show_the_holidays_of_a_short_file(flat):
    close = walk()[:200].drop(HOLIDAYS, errors="ignore")
    bars = pd.DataFrame({"High": 1.01 * close, "Low": 0.99 * close, "Close": close})
    padded = bars.reindex(WEEKDAYS[:200])
    filling = pd.DataFrame(dict.fromkeys(bars, padded["Close"].ffill())) if flat else padded.ffill()
    assert_same(read(padded.fillna(filling)), close)


@pytest.mark.parametrize("before", [0.0, None])
def test_days_before_a_launch_are_no_history(before):
    prices = walk()
    padded = prices.mask(np.arange(len(prices)) < 400)
    assert_same(read(padded.bfill() if before is None else padded.fillna(before)), prices[400:])


@pytest.mark.parametrize(
    "halt", [slice(500, 530), slice(300, 305), slice(-25, None), slice(-3, None)]
)
def test_a_halt_is_like_missing_rows(halt):
    prices = walk()
    prices.iloc[halt] = np.nan
    with pytest.warns(bv.DataWarning, match="stale") as caught:
        returns = read(prices.ffill())
    assert_same(returns, prices.dropna())
    assert [str(w.message).startswith("Check the latest") for w in caught] == [halt.start < 0]
    assert last_close(returns) == pytest.approx(prices.dropna().iloc[-1])


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("market", ["peg", "illiquid", "stablecoin"])
def test_true_zeros_stay(market, seed):
    days = pd.date_range("2019-01-01", periods=1000) if market == "stablecoin" else WEEKDAYS
    if market == "illiquid":
        trades = np.random.default_rng(seed).random(len(days)) < 0.5
        prices = walk(days, seed=seed).where(trades).ffill().dropna()
    else:
        prices = walk(days, 1e-4, seed).round(2)
    returns = 100 * np.log(prices).diff().iloc[1:]
    assert (returns == 0).mean() > 0.3
    assert repair(returns, "prices").kept.all()


def test_returns_from_python_are_mended_alike():
    prices = walk()
    padded = 100 * np.log(
        prices[300:].asfreq("D").ffill().reindex(pd.date_range(*WEEKDAYS[[0, -1]]))
    )
    padded = padded.diff().fillna(0)
    with pytest.warns(bv.DataWarning, match="padded with zeros"):
        assert_same(as_returns(padded), prices[300:])
    with pytest.warns(bv.DataWarning, match="Likewise for 'B'") as caught:
        both = repaired({"A": padded, "B": padded})
    assert len(caught) == 2  # the weekends and the launch
    assert_same(both["B"], prices[300:])


@pytest.mark.filterwarnings("ignore::bayesvar.errors.DataWarning")
def test_a_book_takes_a_carried_price_as_missing_rows():
    prices = pd.DataFrame({"A": walk(), "B": walk(seed=1).mask(WEEKDAYS[-30] < WEEKDAYS)})
    carried = prices.asfreq("D").ffill()
    sources = bv.read_markets(prices), bv.read_markets(carried), 100 * np.log(carried).diff()
    missing, *others = (bv.risk(each, model="hs", test_days=0).forecasts for each in sources)
    assert missing["status"]["B"] == "stale"
    for forecasts in others:
        assert list(forecasts["status"]) == list(missing["status"])
        np.testing.assert_allclose(forecasts["var"], missing["var"])


def test_a_strategy_that_holds_nothing_keeps_its_zeros():
    returns = walk().pct_change().iloc[1:]
    returns.iloc[500:540] = 0
    assert len(as_returns(returns)) == len(returns)


def test_a_padded_saturday_is_no_new_day():
    old = walk().pct_change().iloc[1:]
    new = pd.Series([0, 0, 0.0], pd.date_range("2022-12-31", periods=3))
    with pytest.warns(bv.DataWarning, match="dropped 2 days"):
        assert_series_equal(without_shut_days(new, old), new[2:], check_freq=False)


@pytest.mark.filterwarnings("ignore::bayesvar.errors.DataWarning")
def test_real_markets_lose_no_day_and_no_crash(market_data):
    for path in (market_data / "panel").glob("*/*.csv"):
        prices = pd.read_csv(path, index_col="date", parse_dates=True)["close"]
        assert_same(bv.read_returns(path), prices)
    published = bv.read_markets(market_data / "reference" / "engle_manganelli.csv")
    assert [len(as_returns(returns)) for _, returns in published.items()] == [3392] * 3
    assert len(bv.portfolio(published, [0.4, 0.3, 0.3])) == 3392
