"""Reading highs and lows, and telling the sound ones."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.data.ranges import REASONS, aligned, screened


@pytest.fixture(scope="module")
def bars():
    random = np.random.default_rng(0)
    paths = 100 * np.exp(random.normal(0, 0.002, 200 * 25).cumsum()).reshape(200, 25)
    prices = {"Open": paths[:, 0], "High": paths.max(1), "Low": paths.min(1), "Close": paths[:, -1]}
    return pd.DataFrame(prices, pd.bdate_range("2020-01-01", periods=200, name="Date"))


def expected(bars):
    return 100 * np.log(bars[["High", "Low"]].div(bars["Close"].shift(), axis=0))[1:]


def read(table, **options):
    return bv.read_ranges(io.StringIO(table.to_csv()), **options)


def test_a_split_adjusts_highs_and_lows_as_it_does_the_close(bars):
    raw = bars.mul(np.repeat([4, 1], 100), axis=0).assign(**{"Adj Close": bars["Close"]})
    ranges = read(raw[::-1])
    assert_allclose(ranges, expected(bars), atol=1e-9)
    assert ranges.index.equals(bv.read_returns(raw).index)


@pytest.mark.parametrize(
    "names",
    [
        ["Eröffnung", "Hoch", "Tief", "Schluss"],
        ["PX_OPEN", "PX_HIGH", "PX_LOW", "PX_LAST"],
        ["1. open", "2. high", "3. low", "4. close"],
        ["SPY.Open", "SPY.High", "SPY.Low", "SPY.Close"],
        ["LOW.Open", "LOW.High", "LOW.Low", "LOW.Close"],
    ],
)
def test_vendors_names(names, bars):
    assert_allclose(read(bars.set_axis(names, axis=1)), expected(bars), atol=1e-9)


def test_each_market_of_a_file_has_its_own(bars):
    markets = {"AAA": bars, "BBB": bars**2}
    wide = pd.concat(markets, axis=1).swaplevel(axis=1)
    long = pd.concat(markets, names=["Ticker"]).reset_index("Ticker")
    for table in (wide, long):
        assert_allclose(read(table, series="BBB"), 2 * expected(bars), atol=1e-9)


def test_bad_days_are_left_out_one_by_one(bars):
    table = bars.astype(object)
    table.iloc[10, 1], table.iloc[20, 2], table.iloc[30, 1] = None, 0, "err"
    table.iloc[40, 1:3] = bars["Close"].iloc[40]
    table.iloc[50, 1:3] = bars.iloc[50, [2, 1]].to_numpy()
    table.iloc[60, 1:3] = 1.2 * bars.iloc[60, 1:3]
    ranges = read(table)
    assert list(np.flatnonzero(ranges["high"].isna()) + 1) == [10, 20, 30, 40, 50, 60]
    assert "193 of 199 days" in ranges.attrs["note"]
    assert "(3 missing, 1 flat, 2 impossible)" in ranges.attrs["note"]


@pytest.mark.parametrize("made_up", ["ends", "band"])
def test_false_ranges_are_found_out_and_true_ones_trusted_again(made_up, bars):
    ends = bars[["Open", "Close"]]
    high, low = (ends.max(axis=1), ends.min(axis=1))
    if made_up == "band":
        high, low = 1.01 * bars["Close"], 0.99 * bars["Close"]
    table = pd.concat([bars.assign(High=high, Low=low)[:100], bars[100:]])
    sound = read(table)["high"].notna()
    assert not sound[10:99].any()
    assert sound[110:].all()


def test_what_is_not_the_days_range_is_refused(bars):
    for table in (bars[["Close"]], bars.rename(columns=lambda name: name.replace("Hi", "52w Hi"))):
        with pytest.raises(bv.InputError, match="no high and low"):
            read(table)
    with pytest.raises(bv.InputError, match="look like prices"):
        aligned(bars, bv.read_returns(bars))
    with pytest.raises(bv.InputError, match="one row for each return"):
        aligned(expected(bars).to_numpy()[1:], bv.read_returns(bars))


def test_ranges_a_day_out_are_warned_of(bars):
    returns = bv.read_returns(bars)
    verdict = screened(aligned(expected(bars).shift(), returns), returns.to_numpy())
    assert np.mean(verdict.faults == REASONS.index("impossible")) > 0.3
    with pytest.warns(bv.DataWarning, match="of this market and these days"):
        verdict.warn_of_faults("")


@pytest.mark.parametrize(("column", "factor"), [("Low", 0.01), ("Low", 0.6), ("High", 10)])
def test_a_wild_tick_is_set_aside(column, factor, bars):
    table = bars.copy()
    table.loc[table.index[-1], column] *= factor
    with pytest.warns(bv.DataWarning, match="latest days.* 2020-10-06"):
        assert list(np.flatnonzero(read(table)["high"].isna())) == [198]
    verdict = screened(expected(table).to_numpy(), bv.read_returns(bars).to_numpy())
    assert list(np.flatnonzero(verdict.sizes == 0)) == [198]
    with pytest.warns(bv.DataWarning, match="1 wild"):
        verdict.warn_of_faults("")


def test_a_broken_peg_keeps_its_range(bars):
    table = bars.copy()
    table.iloc[-1, 2:] *= [0.7, 0.85]
    assert read(table)["low"].iloc[-1] < -35


def misdated(bars):
    """As Yahoo writes currencies: each row's high and low come after its close."""
    return bars.assign(High=bars["High"].shift(-1), Low=bars["Low"].shift(-1))


def test_a_files_ranges_of_the_next_return_are_moved_to_it(bars):
    with pytest.warns(bv.DataWarning, match="belong to the next day's return"):
        ranges = read(misdated(bars))
    assert_allclose(ranges[1:], expected(bars)[1:], atol=1e-9)


@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize("shifted", ["prices", "ranges"])
def test_given_ranges_of_the_next_return_are_moved_from_their_first_day(shifted, scale, bars):
    returns = scale * bv.read_returns(bars).to_numpy()
    wrong = expected(misdated(bars)) if shifted == "prices" else expected(bars).shift(-1)
    verdict, right = (
        screened(wrong.to_numpy(), returns),
        screened(expected(bars).to_numpy(), returns),
    )
    assert_allclose(verdict.sizes[1:], right.sizes[1:], atol=1e-9)
    with pytest.warns(bv.DataWarning, match="see the future"):
        verdict.warn_of_faults("")
    # Once the fault shows, no day's range depends on later days.
    for days in range(40, 100):
        assert_allclose(
            screened(wrong.to_numpy()[:days], returns[:days]).sizes, verdict.sizes[:days]
        )


def test_no_range_leaks_when_a_vendor_starts_to_misdate_them(bars):
    returns, right = bv.read_returns(bars).to_numpy(), expected(bars).to_numpy()
    wrong = np.r_[right[:100], right[101:], [[np.nan] * 2]]
    assert_allclose(screened(wrong, returns).sizes[106:], screened(right, returns).sizes[106:])


def test_opening_prices_take_no_ranges(bars):
    with pytest.raises(bv.InputError, match="no high and low"):
        bv.read_ranges(bars.assign(Open=bars["Close"]), column="Open")


def test_ranges_stay_once_the_vendor_dates_them_rightly(bars):
    with pytest.warns(bv.DataWarning, match="next day's return"):
        ranges = read(pd.concat([misdated(bars)[:100], bars[100:]]))
    assert_allclose(ranges[150:], expected(bars)[150:], atol=1e-9)


def test_vendors_files(market_data):
    names = ("investing_*", "stooq_*", "yahoo_*", "yfinance_*", "metatrader*", "netease*")
    for path in (path for name in names for path in (market_data / "exports").glob(name)):
        assert bv.read_ranges(path)["high"].notna().mean() > 0.99, path.name


def test_a_lone_day_that_closed_near_its_start_keeps_its_range():
    bars = {"high": [101, 101.5], "low": [99, 99], "close": [100, 100.02]}
    ranges = bv.read_ranges(pd.DataFrame(bars, pd.date_range("2024-01-02", periods=2)))
    np.testing.assert_allclose(ranges.iloc[0], 100 * np.log([1.015, 0.99]))
