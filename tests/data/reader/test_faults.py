"""What is ambiguous or wrong gives an error or a warning that says where, and what to do."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesvar.data import read_returns
from bayesvar.data.reader.options import LIMITS
from bayesvar.errors import DataWarning, InputError


def rows(*values, head="date,close", first="2024-01-15", form="%Y-%m-%d"):
    days = pd.bdate_range(first, periods=len(values))
    separator = ";" if ";" in head else ","
    return "\n".join(
        [head, *(f"{d:{form}}{separator}{v}" for d, v in zip(days, values, strict=True))]
    )


def walk(size, seed=0):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, size).cumsum())


FAULTS = [
    (rows(1, 2, 3, first="2024-01-02", form="%d/%m/%Y"), r"2024-01-02 or 2024-02-01.*--date-order"),
    ("date,close\n13/01/2024,1\n14/01/2024,1\n01/15/2024,1", "Line 4 .* not day first"),
    (rows(1, 2, 3, form="%y%m%d"), "date_order"),
    ("date,close\n2024-02-28,1\n2024-02-30,1\n2024-03-01,1", "Line 3 has '2024-02-30'"),
    ("date,close\n2024-O1-15,1\n2024-01-16,1\n2024-01-17,1", "Line 2 has '2024-O1-15'"),
    ("date,close\n2024-01-15,1\nsoon,1\n2024-01-17,1", "Line 3 has 'soon'"),
    (rows(1, 2, 3) + "\n2024-01-1é,4", "Line 5 has '2024-01-1é'"),
    (rows(1, 2, 3) + "\n2024-01-1x,4", "Line 5 has '2024-01-1x'"),
    ("when,close\n2024Q3,1\n2024Q2,1.1\n2024Q1,1.2", "'2024Q3'.*where a date"),
    (rows("1,2", "1,2", head="date,GE,IBM"), "--column.* one of: 'GE', 'IBM'"),
    (rows("1,2", "1,2", head="date,DIA,SPY"), "'DIA', 'SPY'"),
    (rows("1,2,3", "1,2,3", head="date,GE,SON,IBM"), "'GE', 'SON', 'IBM'"),
    (rows("1,2", "1,2", head="date,High Yield,Equity"), "'High Yield', 'Equity'"),
    (rows("1,2", "1,2", head="date,Close,Close"), "2 for 'Close', 3 for 'Close'"),
    (rows("1,2", "1,2", head="date,Close,Close.1"), "'Close', 'Close.1'"),
    (rows("1,2", "1,2", head="date,Bid,Ask"), "'Bid', 'Ask'"),
    (rows(5, 6, head="date,Volume"), "no column of prices"),
    ("2024-01-15,10,11,8,9\n2024-01-16,12,13,9,10\n2024-01-17,14,15,11,12", "Several columns"),
    ("start,end,close\n2024-01-15,2024-01-16,1\n2024-01-16,2024-01-17,1", "--date-column"),
    (rows(1, 2) + "\n2024-01-16,3", "2024-01-16 .* 2 on line 3 and 3 on line 4.*--duplicates"),
    ("date,close\n2024-01-15 10:00,1\n2024-01-15 11:00,2", "2024-01-15 has intraday.*--duplicates"),
    (rows(1, "abc", 3), "Line 3 has 'abc'"),
    (rows("abc", 2, 3), "Line 2 has 'abc'"),
    (rows(1, 2, "1.2K"), "Line 4 has '1.2K'"),
    (rows(1, "inf", 3), "Line 3 has 'inf'"),
    (rows(1, "1e999", 3), "Line 3 has '1e999'"),
    (rows(1, "1.2.3", 3), "Line 3 has '1.2.3'"),
    ("close\n1\nabc\n3", "Line 3 has 'abc'"),
    (rows(10, 0, 11), "Line 3 has '0'.* above zero"),
    (rows(10, 11, -11, 12, head="date,WTI"), "Line 4 has '-11'"),
    (rows("1,5", "1.6", "1,7", head="date;close"), "Line 3 has '1.6'.*--decimal"),
    (rows("1.234", "-2.345", head="date;return"), "decimals or thousands"),
    (rows("$1", "€2", "$3"), "Line 3 has '€2'"),
    (rows("1%", "-0.02", head="date,return"), "Line 3 has '-0.02'"),
    (rows(999.5, "1,001.5", 998.5), "Line 3 has 3 cells"),
    (rows("1,001.5", "1,002.5", head="Dyddiad,Close"), "Line 2 has 3 cells"),
    (rows("12,5", "12,75"), "Line 2 has 3 cells"),
    (rows("1,2", "1,2", head="GE,IBM,"), "one cell short"),
    (rows(1, 2) + "\n2024-01-17;3\n2024-01-18,4", "Line 4 is not split"),
    (rows(1, 2, 3) + "\n2024-01-18;4", "Line 5"),
    (rows("1,a", '2,"b', "3,c", '4,d"', head="date,close,note"), "Line 3 opens a quotation"),
    (rows(1, 2, 3, 4) + "\n\n" + rows(5, 6, 7, 8), "--header-line.* 1, 7"),
    (rows(*walk(20), head="date,Total Return"), "--kind"),
    (rows(*(walk(41)[1:] / walk(41)[:-1]), head="date,ACME"), "gross returns"),
    (rows(1, 2, form="%Y-%m-%d 19:00-05:00"), "midnight of the next day.*--timezone"),
    (rows(5, head="date,close"), "1 usable value"),
    ("date,close\n", "no rows of numbers"),
    ("", "empty"),
    (" \n,,\n", "empty"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary"),
    (b"%PDF-1.7", "PDF"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as xlsx"),
    ("\n<!DOCTYPE html><html>1,2</html>", "web page"),
    ('{"chart": 1}', "JSON"),
    (gzip.compress(rows(1, 2, 3).encode())[:-9], "cut short"),
    (b"PAR1 and no more", "Parquet file is damaged"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_are_named_in_one_line(write, content, message):
    with pytest.raises(InputError, match=f"prices.csv: .*{message}") as caught:
        read_returns(write(content))
    assert "\n" not in str(caught.value)


def test_what_is_not_a_file(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "absent.csv: No such file"),
        (tmp_path, "folder"),
        (3.5, "got float"),
        (np.ones((2, 2, 2)), "do not form a table"),
        (pd.DataFrame(), "empty"),
    ]:
        with pytest.raises(InputError, match=message):
            read_returns(source)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"colum": "close"}, "Unknown option 'colum'"),
        ({"column": "clothes"}, "one of: 'close'"),
        ({"column": "date"}, "holds the dates"),
        ({"series": "GE"}, "--series-column"),
        ({"sheet": "One"}, "for xlsx"),
        ({"kind": "yields"}, "Unknown kind"),
        ({"encoding": "rot13"}, "Unknown encoding"),
        ({"timezone": "Tokyo"}, "Unknown timezone"),
        ({"separator": "ab"}, "one character"),
        ({"header_line": 9}, "line 9"),
    ],
)
def test_bad_options(write, options, message):
    with pytest.raises(InputError, match=message):
        read_returns(write(rows(1, 1.1, 1.2)), **options)


@pytest.mark.parametrize(("order", "day"), [("dmy", "2024-02-03"), ("mdy", "2024-03-02")])
def test_date_order_settles_it(write, order, day):
    returns = read_returns(write("date,close\n02/02/2024,1\n03/02/2024,1.1"), date_order=order)
    assert returns.index[0] == pd.Timestamp(day)


def test_dates_that_a_spreadsheet_swapped_are_refused(write):
    days = pd.bdate_range("2024-01-02", periods=40)
    cells = [f"{d:%Y-%d-%m}" if d.day <= 12 else f"{d:%m/%d/%Y}" for d in days]
    with pytest.raises(InputError, match="swapped"):
        read_returns(pd.Series(walk(40), cells))


def test_local_midnight_in_utc_needs_the_zone():
    days = pd.bdate_range("2024-01-15", periods=10, tz="Asia/Tokyo")
    frame = pd.DataFrame({"timestamp": days.as_unit("s").asi8, "close": walk(10)})
    with pytest.raises(InputError, match="--timezone"):
        read_returns(frame)
    assert list(read_returns(frame, timezone="Asia/Tokyo").index) == list(
        days.tz_localize(None)[1:]
    )


def test_a_repeated_row_is_kept_once(write):
    returns = read_returns(write(rows(10, 11) + "\n2024-01-16,11"))
    assert list(returns) == pytest.approx([100 * np.log(1.1)])
    assert (
        "dropped 1 duplicate row (same date and value; first on 2024-01-16)"
        in returns.attrs["note"]
    )


@pytest.mark.parametrize("gap", [" ", ","])
@pytest.mark.parametrize(("keep", "ratio"), [("last", 13 / 11), ("first", 12 / 10)])
def test_intraday_rows_are_picked_by_time(write, gap, keep, ratio):
    bars = [(16, "4:00 PM", 13), (15, "9:30 AM", 10), (16, "9:30 AM", 12), (15, "4:00 PM", 11)]
    head = "date,close" if gap == " " else "date,time,close"
    text = "\n".join([head, *(f"2024-01-{day}{gap}{time},{close}" for day, time, close in bars)])
    assert list(read_returns(write(text), duplicates=keep)) == pytest.approx([100 * np.log(ratio)])
    with pytest.raises(InputError, match="Add them up"):
        read_returns(write(text), duplicates=keep, kind="returns")


def test_the_return_is_taken_across_missing_prices(write):
    returns = read_returns(write(rows(10, "null", ".", "#N/A", "", "#N/A N/A", 11)))
    assert returns.to_dict() == {pd.Timestamp("2024-01-23"): pytest.approx(100 * np.log(1.1))}
    assert "dropped 5 rows with a missing value" in returns.attrs["note"]


def test_vendors_codes_for_missing_returns(write):
    returns = read_returns(write(rows("C", 0.01, -99, -0.02, -99.99, head="date,RET")))
    assert list(returns) == [0.01, -0.02]


def test_pct_change_keeps_its_name_and_loses_its_leading_nan():
    changes = pd.Series(
        walk(30), pd.bdate_range("2024-01-01", periods=30), name="Close"
    ).pct_change()
    np.testing.assert_array_equal(read_returns(changes), changes.iloc[1:])


@pytest.mark.parametrize(
    ("days", "factor", "message"),
    [
        (slice(20, None), 1 / 2, "on 2024-02-12: is it an unadjusted split"),
        (slice(20, None), 2 / 3, "on 2024-02-12: is it an unadjusted split"),
        (slice(20, 21), 10, "on 2024-02-12 .* slipped decimal point"),
        (slice(20, 35), np.nan, "gap of 24 days from 2024-02-09 to 2024-03-04"),
    ],
)
def test_suspicious_prices_warn_with_the_date(write, days, factor, message):
    closes = walk(60)
    closes[days] *= factor
    with pytest.warns(DataWarning, match=message):
        read_returns(write(rows(*closes)))


def test_other_warnings(write):
    with pytest.warns(DataWarning, match="run of 12 equal prices .* 2024-01-17"):
        read_returns(write(rows(10.1, *[10] * 12, 10.1)))
    with pytest.warns(DataWarning, match="return of 1.5 on 2024-01-18"):
        read_returns(write(rows(0.01, -0.01, 0.005, 1.5, head="date,return")))
    with pytest.warns(DataWarning, match="another table of prices, from line 8"):
        read_returns(write(rows(*walk(5)) + "\nDay,Last\n2024-02-01,99"))
    with pytest.warns(DataWarning, match="cut off"):
        read_returns(write(rows("10.5,7", "10.6,7", "10", head="date,close,volume")))


@pytest.mark.parametrize("unit", LIMITS)
def test_input_over_a_limit_is_refused(write, monkeypatch, unit):
    text = rows(*["1,1,1,1,1,1"] * 200, head="date,a,b,c,d,e,f")
    packed = gzip.compress(text.encode())
    monkeypatch.setitem(LIMITS, unit, len(packed) + 1 if unit == "bytes" else 5)
    with pytest.raises(InputError, match=f"limit of .* {unit}"):
        read_returns(write(packed))


def test_a_far_cell_of_a_workbook_is_refused_before_it_is_loaded():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(stream := io.BytesIO())
    with pytest.raises(InputError, match="Too large"):
        read_returns(io.BytesIO(stream.getvalue()))
