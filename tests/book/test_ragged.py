"""Late feeds, coins' weekends and young holdings, through `risk`."""

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from tests.book.conftest import total


@pytest.mark.parametrize("model", ["har", "riskmetrics"])
def test_a_late_feed_is_estimated_and_flagged_and_erases_no_day(markets, model):
    crash = np.array([-4, 3, -5, -2, -8])
    for name, beta in zip("ab", (1, 1.5), strict=True):
        markets[name].iloc[-5:] = beta * crash
    whole, late = (
        bv.risk({"a": markets["a"], "b": b}, [0.6, 0.4], model=model, test_days=0)
        for b in (markets["b"], markets["b"].iloc[:-5])
    )
    assert late.returns.index.equals(whole.returns.index)
    assert total(late) == pytest.approx(total(whole), rel=0.25)
    assert list(late.forecasts["status"]) == ["ok", "stale", "ok"]
    assert any("5 days late" in note for note in late.notes)


def test_a_book_that_is_mostly_late_is_stale(markets):
    late = markets | {"a": markets["a"].iloc[:-4]}
    assert bv.risk(late, [0.7, 0.2, 0.1], test_days=0).forecasts["status"].iloc[-1] == "stale"


@pytest.mark.parametrize("weekend", [0, 2])
def test_the_days_covered_do_not_depend_on_a_coins_weight(markets, weekend):
    stock = markets["a"].loc[:"2023-06-09"]  # a Friday
    days = pd.date_range(stock.index[0], stock.index[-1] + pd.Timedelta(days=weekend))
    coin = pd.Series(np.random.default_rng(1).normal(0, 3, len(days)), days)
    books = [
        bv.risk({"coin": coin, "a": stock}, [w, 1 - w], test_days=0) for w in (0.79, 0.81, 0.99)
    ]
    assert total(books[1]) == pytest.approx(total(books[0]), rel=0.03)
    for book in books:
        assert book.returns.index.equals(stock.index)
        assert "(to the close of Monday 2023-06-12)" in repr(book)
        assert any("run on after" in note for note in book.notes) == bool(weekend)
        assert np.isnan(total(book, "var_change")) == bool(weekend)
    one_day = total(bv.risk(coin, test_days=0))
    assert total(books[2]) == pytest.approx(0.99 * 3**0.5 * one_day, rel=0.03)


@pytest.mark.usefixtures("quick_benchmarks")
@pytest.mark.parametrize("model", ["har", "hs"])
def test_the_backtest_uses_no_later_day_even_for_proxies(markets, model):
    markets |= {"b": markets["b"].iloc[500:], "c": markets["c"].iloc[690:]}
    rng, cut = np.random.default_rng(2), markets["a"].index[800]
    other = {k: y.where(y.index < cut, rng.normal(0, 4, len(y))) for k, y in markets.items()}
    runs = [bv.risk(each, model=model, test_days=300).backtest for each in (markets, other)]
    known = [run.forecasts.loc[run.forecasts["date"] <= cut, ["var", "es"]] for run in runs]
    np.testing.assert_allclose(*known, rtol=1e-6)
    assert not np.allclose(runs[0].forecasts["var"], runs[1].forecasts["var"], rtol=0.1)


@pytest.mark.usefixtures("quick_benchmarks")
def test_a_backtest_of_estimated_days_is_inconclusive(markets, tmp_path):
    young = markets | {"b": markets["b"].iloc[-15:]}
    book = bv.risk(young, [0.3, 0.45, 0.25])
    assert "is inconclusive" in repr(book)
    page = book.report(tmp_path / "a.html").read_text(encoding="utf-8")
    assert "inconclusive" in page
    assert 'class="zone-green"' not in page
    assert "99% VaR: inconclusive" in page
    assert "estimated for the 45% of the book that had no data" in page
    assert "inconclusive" not in repr(book.what_if({"b": -42}))


def test_a_holding_too_young_for_the_model_is_fitted_on_estimated_days(markets):
    book = bv.risk(markets | {"b": markets["b"].iloc[-80:]}, model="hs", test_days=0)
    whole = bv.risk(markets, model="hs", test_days=0)
    assert not book.errors
    assert book.forecasts["var"]["b"] == pytest.approx(whole.forecasts["var"]["b"], rel=0.25)


def test_a_feed_that_has_stopped_is_told_of_once_and_noted(markets):
    feed = markets.pop("c").iloc[:-20]
    with pytest.warns(bv.DataWarning, match="'a', 'b': market has no close after") as caught:
        book = bv.risk(markets, market=feed, test_days=0)
    assert len(caught) == 1
    assert str(caught[0].message) in book.notes


def test_a_doubt_about_the_last_price_stands_above_the_figures(markets, tmp_path):
    markets["a"].iloc[-1] = -20
    with pytest.warns(bv.BayesvarWarning, match="bad tick"):
        page = bv.risk(markets, test_days=0).report(tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.index("bad tick") < page.index('class="cards"')
