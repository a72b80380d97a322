"""Converted books against prices that were multiplied by the exchange rate beforehand."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.book.currencies import pair_in
from bayesvar.book.holdings import holdings_of
from bayesvar.cli import main

POSITIONS = pd.DataFrame(
    {"name": ["a", "b", "JPY cash"], "currency": ["USD", "JPY", "JPY"], "value": [10, 3000, -1500]}
)


@pytest.fixture
def prices(markets):
    """c stands for the yen that a dollar buys."""
    return 100 * np.exp(pd.DataFrame(markets).cumsum() / 100)


def held(prices, fx, positions=POSITIONS, currency="USD"):
    markets = {name: bv.read_returns(prices[name].dropna()) for name in prices if name != "c"}
    return holdings_of(markets, None, None, positions, None, currency=currency, fx=fx)


def log_returns(prices):
    return 100 * np.log(prices.dropna()).diff().iloc[1:]


@pytest.mark.parametrize(
    "rates",
    [
        lambda yen: {"JPY": bv.read_returns(yen.rename("USDJPY"))},
        lambda yen: {"JPY/USD": 1 / yen},
        lambda yen: yen.rename("JPY=X"),
        lambda yen: pd.DataFrame({"EURJPY": yen**2 / 90, "EURUSD": yen / 90}),
    ],
)
def test_amounts_and_returns_are_those_of_converted_prices(prices, rates):
    yen = prices["c"]
    prices.iloc[10:500:7, 1] = np.nan  # Tokyo's holidays
    book = held(prices, rates(yen))
    expected = {"a": 10, "b": 3000 / yen.iloc[-1], "JPY cash": -1500 / yen.iloc[-1]}
    assert book.amounts.to_dict() == pytest.approx(expected)
    np.testing.assert_allclose(book.returns["b"], log_returns(prices["b"] / yen), atol=1e-9)
    np.testing.assert_allclose(book.returns["JPY cash"], log_returns(1 / yen), atol=1e-9)
    assert (book.currency, list(book.sources)) == ("USD", ["a"])


def test_a_rate_that_runs_on_is_taken_on_the_books_last_day(prices):
    book = held(prices.iloc[:-30], {"USDJPY": prices["c"]})
    assert book.amounts["b"] == pytest.approx(3000 / prices["c"].iloc[-31])
    assert book.returns["JPY cash"].index[-1] == prices.index[-31]


def test_a_rate_that_starts_late_or_stops_is_named(prices):
    with pytest.warns(bv.DataWarning, match="USDJPY starts on"):
        book = held(prices, {"USDJPY": prices["c"].iloc[100:]})
    assert book.returns["b"].index[0] == prices.index[101]
    with pytest.warns(bv.DataWarning, match="USDJPY ends on"):
        held(prices, {"USDJPY": prices["c"].iloc[:-2]})
    with pytest.raises(bv.InputError, match="rates up to that day"):
        held(prices, {"USDJPY": prices["c"].iloc[:-20]})


def test_pence_are_hundredths_of_a_pound_and_need_no_rate(prices):
    positions = pd.DataFrame({"name": ["a", "b"], "currency": ["GBp", "GBP"], "shares": [2, 3]})
    book = held(prices, None, positions, None)
    assert book.amounts.tolist() == pytest.approx(prices.iloc[-1, :2] * [0.02, 3])
    assert book.currency == "GBP"


def test_a_tickers_suffix_shows_its_currency(prices):
    prices = prices.rename(columns={"a": "IBM", "b": "7203.T"})
    book = held(prices, {"USDJPY": prices["c"]}, {"IBM": 5, "7203.T": 7})
    assert book.amounts.tolist() == pytest.approx([5, 7])
    np.testing.assert_allclose(book.returns["7203.T"], log_returns(prices["7203.T"] / prices["c"]))
    assert "'7203.T in JPY'" in book.notes[0]


def test_a_risk_that_is_left_out_gets_a_warning(prices):
    with pytest.warns(bv.DataWarning, match="priced in JPY, and the risk of those exchange rates"):
        book = held(prices, None, POSITIONS.assign(value_usd=[10, 20, -10]), None)
    assert (book.amounts.tolist(), book.exposure.cash) == (pytest.approx([10, 20]), -10)
    with pytest.warns(bv.DataWarning, match="is not used"):
        held(prices, {"USDJPY": prices["c"]}, {"a": 1})


@pytest.mark.parametrize(
    ("rates", "currency", "words"),
    [
        (lambda yen: None, None, r"in USD \('a'\) and JPY \('b'\), and cannot be added"),
        (lambda yen: None, "USD", "Some amounts are in JPY"),
        (lambda yen: {"EURUSD": yen}, "USD", "Some amounts are in JPY"),
        (lambda yen: {"USDJPY": yen}, None, "needs the book's own currency"),
        (lambda yen: {"JPY": yen}, "USD", "does not show its direction"),
        (lambda yen: {"JPY": yen.rename("EURUSD")}, "USD", "the rate 'EURUSD' under 'JPY'"),
        (lambda yen: {"USDJPY": yen, "JPYUSD": yen}, "USD", "two rates"),
        (lambda yen: {"USDJPY": log_returns(yen)}, "USD", "need the level of USDJPY"),
        (lambda yen: None, "dollar", "a code such as USD"),
    ],
)
def test_currencies_that_cannot_be_converted_are_refused(prices, rates, currency, words):
    with pytest.raises(bv.InputError, match=words):
        held(prices, rates(prices["c"]), currency=currency)


def test_the_direction_of_a_pair():
    for name in ("usdjpy", "USDJPY=X", "USD_JPY Historical Data", "JPY per USD", "DEXJPUS"):
        assert pair_in(name) == ("USD", "JPY")
    assert [pair_in(name) for name in ("JPY", "EUR=", "yen", "USD EUR JPY")] == [None] * 4


def test_the_command_converts_as_if_the_prices_were_in_one_currency(prices, tmp_path, capsys):
    def var(table, positions, *flags):
        table.to_csv(tmp_path / "prices.csv", index_label="Date")
        (tmp_path / "book.csv").write_text(positions)
        files = [str(tmp_path / "prices.csv"), "--positions", str(tmp_path / "book.csv")]
        quick = ["--model", "hs", "--test-days", "0", "--format", "json"]
        assert main(["risk", *files, *quick, *flags]) == 0
        return [row["var"] for row in json.loads(capsys.readouterr().out)]

    prices["c"].rename("JPY").to_csv(rates := tmp_path / "USD_JPY.csv", index_label="Date")
    flags = "--currency", "usd", "--fx", str(rates)
    converted = var(prices[["a", "b"]], "Name,Shares,Currency\na,2,USD\nb,300,JPY", *flags)
    in_dollars = prices[["a"]].assign(b=prices["b"] / prices["c"])
    assert converted == pytest.approx(var(in_dollars, "Name,Shares\na,2\nb,300"))


def test_a_trade_says_if_its_series_lacks_a_rate_or_recent_prices(markets, tmp_path):
    markets = {"AAPL": markets["a"], "7203.T": markets["b"].iloc[:-2]}
    book = bv.risk(markets, positions={"AAPL": 1e6}, currency="USD", model="hs", test_days=0)
    page = book.report(tmp_path / "a.html", what_if={"7203.T": 1e5}).read_text(encoding="utf-8")
    assert "exchange rate is left out for &#39;7203.T in JPY" in page
    assert "7203.T&#39; is stale" in page
    assert any("in JPY" in note for note in book.what_if({"7203.T": 1e5}).notes)
