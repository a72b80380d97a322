"""A book's state: its record of reports, and the history that it keeps."""

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from tests.book.conftest import total

FIRST, SECOND = {"a": 6e5, "b": 3e5, "c": -5e5}, {"a": 6e5, "b": 4e5}
CAUSES = ["trades", "market", "revised"]


@pytest.fixture(params=["har", "hs"])
def morning(request, markets, tmp_path):
    def run(stop, positions, start=0, state=tmp_path / "desk.nc", data=markets, **options):
        seen = {name: y.iloc[start:stop] for name, y in data.items()}
        options |= {"model": request.param, "test_days": 0, "state": state}
        return bv.risk(seen, positions=positions, **options)

    return run


def test_the_change_is_split_into_trades_and_the_market(morning, markets, tmp_path):
    first, second = morning(898, FIRST), morning(899, SECOND)
    untraded = total(morning(899, FIRST, state=None))
    today = second.record.iloc[-1]
    assert today["var_change"] == pytest.approx(total(second) - total(first))
    expected = [total(second) - untraded, untraded - total(first), 0]
    assert list(today[CAUSES]) == pytest.approx(expected, abs=1e-6)
    loss = -sum(np.expm1(markets[name].iloc[898] / 100) * FIRST[name] for name in FIRST)
    assert second.record["loss"].tolist() == pytest.approx([loss, np.nan], nan_ok=True)

    saved = (tmp_path / "desk.nc").read_bytes()
    pd.testing.assert_frame_equal(morning(899, SECOND).record, second.record)
    morning(890, FIRST)
    assert (tmp_path / "desk.nc").read_bytes() == saved
    third = morning(900, SECOND).record
    assert (len(third), third["trades"].iloc[-1], third["revised"].iloc[-1]) == (3, 0, 0)


def test_revised_data_have_a_part_of_their_own(morning, markets):
    revised = markets | {"a": markets["a"].copy()}
    revised["a"].iloc[[880, 885, 890]] = -5
    first, second = morning(898, FIRST), morning(899, FIRST, data=revised)
    today = second.record.iloc[-1]
    again = total(morning(898, FIRST, state=None, data=revised)) - total(first)
    assert today["revised"] == pytest.approx(again, rel=0.1)
    assert today["trades"] == 0
    assert today[CAUSES].sum() == pytest.approx(today["var_change"])


def test_shares_that_were_only_revalued_are_no_trade(morning, markets):
    morning(898, FIRST)
    moved = {name: FIRST[name] * np.exp(markets[name].iloc[898] / 100) for name in FIRST}
    assert morning(899, moved).record["trades"].iloc[-1] == 0


@pytest.mark.parametrize("start", [880, 899])
def test_only_new_days_and_other_amounts_give_the_whole_historys_forecast(morning, start):
    morning(start, FIRST)
    smaller = {name: amount / 3 for name, amount in FIRST.items()}
    expected = total(morning(900, smaller, state=None))
    assert total(morning(900, smaller, start=start)) == pytest.approx(expected, rel=1e-6)


def test_renamed_series_keep_their_fits_and_their_record(morning, markets):
    morning(898, FIRST)
    data, positions = ({f"{k} 0613": v for k, v in each.items()} for each in (markets, FIRST))
    record = morning(899, positions, data=data).record
    assert list(record[["trades", "revised"]].iloc[-1]) == [0, 0]
    assert record["loss"].notna().sum() == 1


def test_another_level_has_another_record(morning):
    morning(898, FIRST)
    assert len(morning(899, FIRST, alpha=0.05).record) == 1
    assert morning(899, FIRST, state=None).record is None


def test_an_amount_that_moved_with_its_currency_is_no_trade(morning, markets):
    lots = pd.DataFrame({"name": ["a", "b"], "amount": [1e6, 1e8], "currency": ["USD", "JPY"]})
    rate = 110 * np.exp(markets["c"].cumsum() / 200)
    books = [morning(n, lots, currency="USD", fx={"USDJPY": rate.iloc[:n]}) for n in (898, 899)]
    assert books[0].exposure["long"] != books[1].exposure["long"]
    assert books[1].record["trades"].iloc[-1] == 0


def valued(markets, stops):
    """Constant numbers of shares, at each market's last close."""
    return {k: FIRST[k] * np.exp(markets[k].iloc[890:n].sum() / 100) for k, n in stops.items()}


def test_shares_whose_price_was_late_are_no_trade(morning, markets):
    for stop, late in [(897, 0), (898, 1), (899, 0)]:
        stops = {"a": stop, "b": stop - late, "c": stop}
        data = {name: markets[name].iloc[:n] for name, n in stops.items()}
        record = morning(stop, valued(markets, stops), data=data).record
    assert list(record["trades"].iloc[1:]) == [0, 0]


def test_a_purchase_of_shares_is_not_mixed_with_their_revaluation(morning, markets):
    morning(898, valued(markets, dict.fromkeys(FIRST, 898)))
    untraded = valued(markets, dict.fromkeys(FIRST, 899))
    book = morning(899, untraded | {"a": untraded["a"] + 500})
    expected = total(book) - total(morning(899, untraded, state=None))
    assert book.record["trades"].iloc[-1] == pytest.approx(expected, rel=1e-4)


def test_a_position_that_turns_keeps_the_history_in_the_state(morning):
    morning(860, FIRST)
    turned = FIRST | {"c": 5e5}
    for start, positions in [(860, turned), (880, FIRST)]:
        expected = total(morning(start + 20, positions, state=None))
        assert total(morning(start + 20, positions, start)) == pytest.approx(expected, rel=1e-3)
