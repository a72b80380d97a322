"""Files with several markets, each on its own calendar."""

import numpy as np
import pandas as pd
import pytest

from bayesvar.data import read_markets, read_returns
from bayesvar.errors import DataWarning, InputError

FILES = {
    "wide": "Date,GE,IBM\n2024-01-15,10,50\n2024-01-16,11,\n2024-01-17,12,55\n",
    "wide with fields": (
        "Date,GE Open,GE Close,IBM Close,IBM Volume\n"
        "2024-01-15,1,10,50,7\n2024-01-16,1,11,,\n2024-01-17,1,12,55,7\n"
    ),
    "three header rows": (
        "Price,Close,Close,Open,Open\nTicker,GE,IBM,GE,IBM\nDate,,,,\n"
        "2024-01-15,10,50,1,1\n2024-01-16,11,,1,\n2024-01-17,12,55,1,1\n"
    ),
    "merged cells": (
        ",GE,,IBM,\nDate,Open,Close,Open,Close\n"
        "2024-01-15,1,10,1,50\n2024-01-16,1,11,,\n2024-01-17,1,12,1,55\n"
    ),
    "merged fields": (
        "Price,Close,,Open,\nTicker,GE,IBM,GE,IBM\n"
        "2024-01-15,10,50,1,1\n2024-01-16,11,,1,\n2024-01-17,12,55,1,1\n"
    ),
    "side by side": (
        "Date,GE,,Date,IBM\n"
        "2024-01-15,10,,2024-01-15,50\n2024-01-16,11,,2024-01-17,55\n2024-01-17,12,,,\n"
    ),
    "side by side under titles": (
        "GE,,,IBM,\nDate,PX_LAST,,Date,PX_LAST\n"
        "2024-01-15,10,,2024-01-15,50\n2024-01-16,11,,2024-01-17,55\n2024-01-17,12,,,\n"
    ),
    "long": (
        "date,ticker,close\n2024-01-15,GE,10\n2024-01-15,IBM,50\n2024-01-16,GE,11\n"
        "2024-01-17,GE,12\n2024-01-17,IBM,55\n"
    ),
    "long, unknown identifier": (
        "what,date,close\nGE,2024-01-17,12\nGE,2024-01-16,11\nGE,2024-01-15,10\n"
        "IBM,2024-01-15,50\nIBM,2024-01-17,55\n"
    ),
}
EXPECTED = 100 * np.log(pd.DataFrame({"GE": [11 / 10, 12 / 11], "IBM": [np.nan, 55 / 50]}))


@pytest.mark.parametrize("layout", FILES)
def test_a_holiday_is_never_a_zero_return(write, layout):
    path = write(FILES[layout])
    frame = read_markets(path)
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), EXPECTED)
    assert list(frame.index.day) == [16, 17]
    for choice in ("column", "series"):
        returns = read_returns(path, **{choice: "ibm"})
        pd.testing.assert_series_equal(returns, frame["IBM"].dropna(), check_freq=False)
    with pytest.raises(InputError, match=r"one of: 'GE.*', 'IBM"):
        read_returns(path)


def test_a_field_and_a_market_together(write):
    returns = read_returns(write(FILES["three header rows"]), column="Open", series="GE")
    assert (returns.name, list(returns)) == ("GE", [0, 0])


def test_frames_with_two_levels():
    days = pd.bdate_range("2024-01-15", periods=3)
    closes = pd.DataFrame({"GE": [10, 11, 12], "IBM": [50, np.nan, 55]}, days)
    wide = pd.concat({"Close": closes, "Open": closes * 0 + 1}, axis=1)
    for frame in (wide, wide.swaplevel(axis=1), wide.stack(future_stack=True)):
        pd.testing.assert_frame_equal(read_markets(frame).reset_index(drop=True), EXPECTED)


def test_an_ordinary_file_is_one_column_named_after_it(write):
    path = write("Date,Open,Close\n2024-01-15,1,10\n2024-01-16,1,11\n", "acme.csv")
    assert list(read_markets(path)) == ["acme"]
    assert list(read_markets(path, column=["Open", "Close"])) == ["acme Open", "acme Close"]


def test_numeric_tickers_are_names(write):
    for corner in ("Date", ""):
        path = write(FILES["wide"].replace("Date,GE,IBM", f"{corner},7203,6758"))
        assert list(read_markets(path)) == ["7203", "6758"]


def test_a_market_is_found_under_its_other_name(write):
    text = FILES["long"].replace("ticker", "permno,ticker")
    path = write(text.replace("GE", "12,GE").replace("IBM", "34,IBM"))
    assert read_returns(path, series="IBM").name == read_returns(path, series=34).name == "34"


def test_a_market_with_one_price_is_left_out_with_a_warning(write):
    with pytest.warns(DataWarning, match="left out 1 market .* 'NEW'"):
        assert list(read_markets(write(FILES["long"] + "2024-01-17,NEW,5\n"))) == ["GE", "IBM"]


def test_a_row_of_currencies_names_no_market(write):
    text = FILES["wide"].replace("Date,GE,IBM", "Name,GE,IBM\nCurrency,USD,EUR")
    assert list(read_markets(write(text))) == ["GE", "IBM"]
