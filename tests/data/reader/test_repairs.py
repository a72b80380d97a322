"""Splits, changes of unit, unfinished bars and failed downloads, and how doubts are ranked."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.cli.reading_flags import Reading
from bayesvar.cli.sources import load_levels, load_markets
from bayesvar.data.closes import last_close
from bayesvar.data.series import check_all_read

DAYS = pd.bdate_range("2023-01-02", periods=200, name="Date")
MOVES = np.random.default_rng(0).normal(0, 1, 199)
TRUE = pd.Series(100 * np.exp(np.append(0, MOVES.cumsum()) / 100), DAYS, name="Close")
AFTER = np.arange(200) >= 150


def read(table, **options):
    return bv.read_returns(io.StringIO(table.to_csv()), **options)


def witnesses(ratio):
    close = TRUE / np.where(AFTER, ratio, 1)
    change, event = TRUE.pct_change(), np.arange(200) == 150
    return close, {
        "Prev Close": close / (1 + change),
        "昨收": close / (1 + change),
        "Change %": change.map("{:.3%}".format, na_action="ignore"),
        "pct_chg": 100 * change,
        "Return": change,
        "Change": close - close / (1 + change),
        "Stock Splits": np.where(event, ratio, 0),
        "Split Ratio": np.where(event, f"{ratio}:1", ""),
        "AdjustmentFactor": np.where(event, 1 / ratio, 1),
        "adj_factor": np.where(AFTER, 3 * ratio, 3),
    }


@pytest.mark.parametrize("ratio", [1.1, 1.5, 10, 0.2])
@pytest.mark.parametrize("name", witnesses(1)[1])
def test_a_files_own_columns_take_a_split_out(name, ratio):
    close, columns = witnesses(ratio)
    returns = read(close.to_frame().assign(**{name: columns[name]})[::-1])
    assert_allclose(returns, MOVES, atol=1e-3)
    assert f"on 2023-07-31 from {name!r}" in returns.attrs["note"]


def test_columns_that_do_not_explain_a_move_leave_it():
    crash = TRUE * np.where(AFTER, 0.8, 1)
    tables = [
        TRUE.to_frame().assign(Splits=witnesses(4)[1]["Stock Splits"]),  # adjusted already
        crash.to_frame().assign(Change=100 * crash.pct_change()),
        crash.to_frame().assign(Change=100 * crash.pct_change()).drop(DAYS[150]),
        crash.to_frame().assign(Change=100 * crash.pct_change().mask(DAYS[150] == DAYS, 0)),
        crash.to_frame().assign(Change=np.random.default_rng(1).normal(size=200)),
    ]
    for table in tables:
        assert_allclose(read(table), 100 * np.diff(np.log(table["Close"])))


@pytest.mark.parametrize(
    ("days", "factor"),
    [
        (slice(150, None), 0.01),
        (slice(199, None), 100),
        (slice(160, 170), 1e3),
        (slice(180, 181), 10),
    ],
)
def test_a_change_of_unit_is_taken_out(days, factor):
    prices = TRUE.copy()
    prices.iloc[days] *= factor
    with pytest.warns(bv.DataWarning, match="Check the latest days of .* taken out"):
        assert_allclose(read(prices), MOVES, atol=1e-9)


@pytest.mark.parametrize("falls", [[0.1], [0.004], [0.4, 0.01, 1.6]])
def test_a_collapse_stays(falls):
    factors = np.ones(200)
    factors[150 : 150 + len(falls)] = falls
    prices = TRUE * factors.cumprod()
    with pytest.warns(bv.DataWarning, match="unadjusted split"):
        assert_allclose(read(prices), 100 * np.diff(np.log(prices)))


def stamped(usual, last, days=DAYS):
    return TRUE.set_axis([f"{day:%Y-%m-%d}{usual}" for day in days[:-1]] + [f"{days[-1]:%F}{last}"])


@pytest.mark.parametrize(
    ("usual", "last", "finished"),
    [
        ("", " 10:12:33", False),
        (" 09:30:00-04:00", " 14:03:10-04:00", False),
        (" 16:00:00", " 11:00:00", False),
        (" 09:30:00-04:00", " 16:00:01-04:00", True),
        (" 09:00:00+02:00", " 17:35:12+02:00", True),
        (" 16:00:00", " 13:00:00", True),  # a half day
        (" 21:00:00", " 20:00:00", True),  # summer time
    ],
)
def test_an_unfinished_last_bar_is_left_out(usual, last, finished):
    returns = read(stamped(usual, last))
    assert_allclose(returns, MOVES if finished else MOVES[:-1])
    assert ("unfinished" in returns.attrs["note"]) != finished


def test_other_signs_of_an_unfinished_bar():
    days = pd.date_range("2023-01-01", periods=199)
    coin = stamped(" 00:00:00", " 18:30:00", days.append(days[-1:]))
    flagged = TRUE.to_frame().assign(complete=DAYS[-1] > DAYS)
    for table in (coin, flagged):
        assert_allclose(read(table), MOVES[:-1])
    with pytest.warns(bv.DataWarning, match="very little volume"):
        read(TRUE.to_frame().assign(Volume=np.where(DAYS[-1] > DAYS, 50_000, 900)))


@pytest.mark.parametrize("cell", ["", "#N/A Invalid Security", "#NAME?", "$$ER: E100"])
def test_a_market_without_prices_stops_a_portfolio(cell, write):
    path = write(pd.DataFrame({"A": TRUE, "BAD": cell, "C": TRUE**2}).to_csv())
    with pytest.warns(bv.DataWarning, match="'BAD'"):
        markets = bv.read_markets(path)
    with pytest.raises(bv.InputError, match="no prices for 'BAD'"):
        check_all_read(markets)
    check_all_read(markets[["A"]])
    check_all_read(bv.read_markets(path, series=["A", "C"]))
    with pytest.warns(bv.DataWarning), pytest.raises(bv.InputError, match="'BAD'"):
        load_markets([str(path)], Reading(all_series=True, weights="0.5,0.5"))
    with pytest.warns(bv.DataWarning):
        load_markets([str(path)], Reading(all_series=True), unread := {})
    assert list(unread) == ["BAD"]


def test_cash_among_prices_or_returns_is_read_as_zeros():
    for table in ({"A": TRUE, "Cash": 1.0}, {"A": TRUE.pct_change(), "Cash": 0.0}):
        cash = bv.read_markets(pd.DataFrame(table))["Cash"].dropna()
        assert len(cash) >= 199
        assert not cash.any()


def test_a_large_book_gets_few_lines_with_the_latest_doubt_first(write, capsys):
    split = [TRUE * np.where(np.arange(200) >= day, 0.5, 1) for day in [*range(20, 41), 198]]
    path = write(pd.concat(split, axis=1, keys=[f"M{n}" for n in range(22)]).to_csv())
    with pytest.warns(bv.DataWarning) as caught:
        load_markets([str(path)], Reading(all_series=True)).ranges(["har"])
    latest, older = (str(warning.message) for warning in caught)
    assert latest.startswith("Check the latest days of M21: the price jumps by a factor of 0.49")
    assert "jumps like a split in 'M0', 'M1', 'M2', 'M3', 'M4' and 16 more" in older
    assert len(capsys.readouterr().err.splitlines()) == 3


def test_markets_that_share_a_doubt_share_its_line():
    stale = TRUE.mask(DAYS[-10] < DAYS).ffill()
    with pytest.warns(bv.DataWarning, match="latest days of 'A', 'B': a run of 10") as caught:
        bv.read_markets(pd.DataFrame({"A": stale, "B": stale**2, "C": TRUE}))
    assert len(caught) == 1


def test_the_last_close_is_that_of_these_very_returns(write):
    markets = bv.read_markets(pd.DataFrame({"A": TRUE, "B": TRUE[:-5] ** 2}))
    assert [last_close(markets[name]) for name in "AB"] == [TRUE.iloc[-1], TRUE.iloc[-6] ** 2]
    assert last_close(markets["A"][:-1]) is last_close(markets["A"] / 100) is None
    path = write(pd.DataFrame({"Close": 2 * TRUE, "Adj Close": TRUE}).to_csv())
    (cut,) = load_markets([str(path)], Reading(end="2023-07-31")).values()
    assert last_close(cut) == pytest.approx(2 * TRUE["2023-07-31"])
    assert_allclose(load_levels(str(path), Reading()), TRUE[1:])
