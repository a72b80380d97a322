from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.book.grid import grid_of
from bayesvar.book.history import history_of
from bayesvar.book.holdings import holdings_of
from bayesvar.book.notes import calendar_notes
from bayesvar.book.portfolio import LATEST_QUORUM


def history(markets, weights):
    holdings = holdings_of(markets, weights, None, None, None)
    grid = grid_of(holdings.returns, 0)
    found = history_of(grid, holdings.weights.to_numpy(), LATEST_QUORUM)
    notes, stopped = calendar_notes(grid, found, 1, False), list(grid.names[grid.stopped])
    return SimpleNamespace(**found._asdict(), notes=notes, stopped=stopped)


def shut(returns, days):
    """The returns of the same prices, when there are none on these days."""
    return returns.cumsum().drop(returns.index[days]).diff().fillna(returns.iloc[0])


def test_a_large_holdings_holiday_joins_the_next_day_as_in_portfolio(markets):
    markets |= {"a": shut(markets["a"], [5, 6, 300]), "b": shut(markets["b"], [40])}
    found = history(markets, [1, -1, 1])
    np.testing.assert_allclose(100 * found.returns @ [1, -1, 1], bv.portfolio(markets, [1, -1, 1]))
    assert "4 days on which under 80% of the book traded" in found.notes[0]


def test_a_small_holding_keeps_its_price_over_a_holiday(markets):
    found = history(markets | {"c": shut(markets["c"], [5])}, [0.5, 0.4, 0.1])
    assert (len(found.returns), found.returns["c"].iloc[5]) == (900, 0)
    assert found.returns["c"].iloc[6] == pytest.approx(np.expm1(markets["c"].iloc[5:7].sum() / 100))
    assert "kept its last price" in found.notes[0]


def test_a_coins_weekend_joins_monday(markets):
    days = pd.date_range("2020-01-01", markets["a"].index[-1])
    coin = pd.Series(np.random.default_rng(1).normal(0, 3, len(days)), days)
    found = history({"a": markets["a"], "coin": coin}, [0.4, 0.6]).returns
    assert found.index.equals(markets["a"].index)
    assert found["coin"]["2020-01-06"] == pytest.approx(np.expm1(coin.iloc[3:6].sum() / 100))


def test_a_young_series_costs_no_history_and_keeps_its_variance_and_correlation(markets):
    found = history(markets | {"b": markets["b"].iloc[-250:]}, [1, 1, 1])
    early, true = 100 * found.returns.iloc[:650], pd.DataFrame(markets).iloc[:650]
    seen = pd.DataFrame(markets).iloc[650:]
    assert found.estimated.sum().to_dict() == {"a": 0, "b": 650, "c": 0}
    assert early["b"].std() == pytest.approx(true["b"].std(), rel=0.1)
    assert early["b"].corr(early["a"]) == pytest.approx(seen["b"].corr(seen["a"]), abs=0.06)
    assert found.notes[0].startswith(f"b starts on {true.index[-1] + pd.offsets.BDay():%Y-%m-%d}")


def test_a_stopped_series_is_still_held_and_falls_with_the_others(markets):
    markets["a"].iloc[-1] = markets["c"].iloc[-1] = -10
    with pytest.warns(bv.DataWarning, match="b has stopped: its last price is of 2023-01-24"):
        found = history(markets | {"b": markets["b"].iloc[:800]}, [1, 5, 1])
    assert (len(found.returns), found.stopped) == (900, ["b"])
    assert found.expected["b"].iloc[-1] < -0.1


def test_the_latest_day_counts_unless_little_of_the_book_has_it(markets):
    markets["a"].iloc[-1] = -10
    late = markets | {name: markets[name].iloc[:-1] for name in "bc"}
    found = history(late, [0.3, 0.4, 0.3])
    assert (found.returns.iloc[-1] < -0.05).all()
    assert "no price yet" in found.notes[0]
    found = history(late, [0.1, 0.5, 0.4])
    assert len(found.returns) == 899
    assert any("leaves out the later days of 'a'" in note for note in found.notes)


def test_the_return_across_a_long_gap_is_not_one_days(markets):
    found = history(markets | {"b": shut(markets["b"], slice(100, 200))}, [1, 1, 1])
    assert found.estimated["b"].to_numpy().nonzero()[0].tolist() == list(range(100, 201))
    assert found.notes[0].startswith("b has gaps")


def test_time_zones_and_plain_arrays(markets):
    expected = history(markets, None).returns
    zoned = markets | {"a": markets["a"].tz_localize("Asia/Tokyo")}
    pd.testing.assert_frame_equal(history(zoned, None).returns, expected)
    arrays = {name: y.to_numpy() for name, y in markets.items()}
    np.testing.assert_array_equal(history(arrays, None).returns, expected)
    with pytest.raises(bv.InputError, match="equally long"):
        history(arrays | {"a": arrays["a"][5:]}, None)
