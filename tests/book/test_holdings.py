import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.book.holdings import holdings_of

FILE = """Desk,Ticker,Market Value
rates,a,500
macro,A,100
macro,b,-300
rates,c,50
macro,c,-50
,Cash,25
"""


def held(markets, weights=None, notional=None, positions=None, **options):
    return holdings_of(markets, weights, notional, positions, None, **options)


@pytest.fixture
def book(markets, tmp_path):
    (tmp_path / "book.csv").write_text(FILE)
    return held(markets, positions=tmp_path / "book.csv")


def test_amounts_exposure_and_the_line_on_what_was_read(book):
    assert book.amounts.to_dict() == pytest.approx({"a": 600, "b": -300})
    assert book.exposure == pytest.approx((600, -300, 300, 900, 25))
    assert book.summary == (
        "Positions: names in 'Ticker', amounts in 'Market Value'; cash: 'Cash'; 2 positions: "
        "long 600.00, short 300.00, net 300.00, cash 25.00."
    )


def test_a_series_lies_in_each_group_that_holds_it(book):
    desks = 900 * book.groups("desk")
    assert desks.round(9).to_dict("index") == {
        "rates": {"a": 500, "b": 0, "c": 50},
        "macro": {"a": 100, "b": -300, "c": -50},
    }
    assert list(book.groups({"A": "shares"}).index) == ["shares", "other"]
    with pytest.raises(bv.InputError, match="one of: 'Desk', 'Ticker'"):
        book.groups("sector")


def test_trades_open_change_and_close_holdings(book, markets):
    after = book.after({"B": 300, "c": 70, "a": -100})
    assert after.amounts.to_dict() == pytest.approx({"a": 500, "c": 70})
    assert after.returns["a"] is book.returns["a"]
    np.testing.assert_array_equal(after.returns["c"], markets["c"])
    assert after.groups("Desk").sum()[["a", "c"]].tolist() == pytest.approx(after.weights.tolist())
    with pytest.raises(bv.InputError, match="No series matches the name 'x'"):
        book.after({"x": 1})


@pytest.mark.parametrize(
    "weights",
    [
        "0.9,0,0.1",
        "C=10%, a=0.9",
        {"a": 0.9, "c": 0.1, "cash": 0.3},
        pd.DataFrame({"ticker": ["a", "c"], "weight": [90, 10]}),
    ],
)
def test_forms_of_weights(markets, weights):
    assert held(markets, weights).weights.to_dict() == pytest.approx({"a": 0.9, "c": 0.1})


def test_counts_are_valued_at_the_last_closes(markets):
    prices = 100 * np.exp(pd.DataFrame(markets).cumsum() / 100)
    counts = pd.DataFrame({"shares": [3, -7]}, ["a", "c"])
    found = held(bv.read_markets(prices), positions=counts).amounts
    assert found.to_dict() == pytest.approx(dict(prices.iloc[-1][["a", "c"]] * [3, -7]))
    with pytest.raises(bv.InputError, match="the last close of 'a', 'c' is unknown"):
        held(markets, positions=counts)


def test_a_series_of_cash_has_no_risk(markets):
    given = {"a": markets["a"], "cash": 0 * markets["a"]}
    found = held(given, [0.4, 0.6])
    assert (found.weights.to_dict(), found.cash) == ({"a": 0.4}, 0.6)
    pd.testing.assert_series_equal(
        bv.portfolio(given, [0.4, 0.6]), bv.portfolio(markets["a"], [0.4]), check_names=False
    )
    with pytest.warns(bv.DataWarning, match="'b' never moves"):
        held({"a": markets["a"], "b": 0 * markets["a"]})


def test_a_market_without_prices_is_an_error_unless_it_is_not_held(markets):
    prices = 100 * np.exp(pd.DataFrame(markets).cumsum() / 100).assign(b=np.nan)
    with pytest.warns(bv.DataWarning):
        read = bv.read_markets(prices)
    with pytest.raises(bv.InputError, match="no prices for 'b'"):
        held(read)
    assert list(held(read, {"a": 1}).weights.index) == ["a"]


@pytest.mark.parametrize(
    "options",
    [
        {"positions": {"a": 1e308, "b": 1e308}},
        {"positions": {"a": 10**400}},
        {"positions": {"a": 1e6}, "notional": 1e-305},
        {"weights": [1e308, 1, 1]},
        {"notional": 1e308},
        {"notional": 10**400},
        {"positions": pd.DataFrame({"name": ["a"], "amount": [1e30]})},
    ],
)
def test_amounts_that_would_overflow_are_refused(markets, options):
    with pytest.raises(
        bv.InputError, match=r"the most that can be used|a positive amount|too large"
    ):
        held(markets, **options)
