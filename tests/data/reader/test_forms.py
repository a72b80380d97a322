"""Three closes, written in the ways that vendors and their users write them."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesvar.data import read_returns
from bayesvar.errors import InputError

DAYS = pd.to_datetime(["2024-01-12", "2024-01-15", "2024-01-16"])
CLOSES = [998.5, 1002.25, 1010.0]
CLEAN = "date,close\n2024-01-12,998.5\n2024-01-15,1002.25\n2024-01-16,1010\n"


def check(returns):
    assert list(returns.index) == list(DAYS[1:])
    assert returns.index.name == "date"
    np.testing.assert_allclose(returns, 100 * np.diff(np.log(CLOSES)), rtol=1e-10)


def fill(row, head="", foot="", closes=CLOSES):
    lines = [row.format(d=d, c=c, iso=f"{d:%Y-%m-%d}") for d, c in zip(DAYS, closes, strict=True)]
    return "\n".join(filter(None, [head, *lines, foot])) + "\n"


DATES = [
    "{d:%d/%m/%Y}",
    "{d:%m/%d/%Y}",
    "{d.month}/{d.day}/{d:%y}",
    "{d:%d.%m.%y}",
    "{d:%y/%m/%d}",
    "{d:%Y%m%d}",
    "{d:%Y%m%d}.0",
    "{d:%d%m%Y}",
    "{d:%Y%m%d} 170000",
    "{d:%d-%b-%Y}",
    "{d:%d-%b-%y}",
    "{d:%d%b%Y}",
    "{d:%b %d, %Y}",
    "{d:%A, %B %d, %Y}",
    "{d:%a %d %B %Y}",
    "{d:%a %d/%m/%Y}",
    "{d:%B} {d.day}th, 2024",
    "{d.day} janv. 2024",
    "{d.day}. Jänner 2024",
    "{d.day} de enero de 2024",
    "{d.day} января 2024 г.",
    "2024年1月{d.day}日",
    "2024년 01월 {d.day}일",
    "2024- 01- {d.day}",
    "2024. 01. {d.day}.",
    "{iso} 00:00:00-05:00",
    "{iso}T00:00:00+09:00",
    "{iso}T23:59:59.999Z",
    "{iso} 16:00:00 EST",
    "{d:%m/%d/%Y} 4:00:00 PM",
    "{d:%d.%m.%Y} 00:00:00.000 GMT+0100",
    "{d:%a, %d %b %Y} 16:00:00 GMT",
    "{d.value}",
    "'{iso}",
]


@pytest.mark.parametrize("date", DATES)
def test_dates(write, date):
    check(read_returns(write(fill(date + ";{c}", "Date;Close"))))


@pytest.mark.parametrize("head", ["time,close", ",close", ""])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "serial"])
def test_counted_dates(write, head, unit):
    counts = 45303 + np.array([0, 3, 4]) if unit == "serial" else DAYS.as_unit(unit).asi8
    rows = [f"{count},{close}" for count, close in zip(counts, CLOSES, strict=True)]
    check(read_returns(write("\n".join([head, *rows[::-1]]))))


@pytest.mark.parametrize(
    "closes",
    [
        ("998,5", "1002,25", "1010"),
        ("998,50", "1.002,25", "1.010,00"),
        ("998.50", "1,002.25", "1,010"),
        ("998.5", "1'002.25", "1’010"),
        ("998,5 €", "1\u00a0002,25 €", "1\u202f010 €"),
        ("$998.50", "$ 1,002.25", "$1,010"),
        ("R$ 998,50", "R$ 1.002,25", "R$ 1.010,00"),
        ("998.5 USD", "1002.25 USD", "1010 USD"),
        ("9.985E+02", "+1.00225e3", '="1010"'),
        ("99,850", "1,00,225", "1,01,000"),
        ("９９８．５", "1002.25", "1010"),
        ("1.997", "2.004,5", "2.020"),
        ("99.850", "100.225", "101.000"),
    ],
)
def test_numbers(write, closes):
    check(read_returns(write(fill("{iso};{c}", "Date;Close", closes=closes))))


def test_a_thousands_mark_is_told_by_the_values_beside_it(write):
    path = write(fill("{iso};{c}", "Date;Close", closes=["998", "1.002", "1.010"]))
    np.testing.assert_allclose(read_returns(path), 100 * np.diff(np.log([998, 1002, 1010])))


@pytest.mark.parametrize("cells", [("1.5%", "-2%", "0"), ("1,5", "(2)", "0"), ("1.5", "2-", "0")])
def test_returns_keep_their_units(write, cells):
    assert list(read_returns(write(fill("{iso};{c}", "date;ret", closes=cells)))) == [1.5, -2, 0]


LAYOUTS = {
    "tabs": fill("{iso}\t{c}", "Date\tClose"),
    "bars": fill("{iso} | {c}", "Date | Close"),
    "one space": fill("{iso} {c}", "Date Close"),
    "aligned": fill("{iso}   1.5  {c:9}", "Date    Open   Adj Close"),
    "declared separator": fill("{iso}:{c}", "sep=:\nDate:Close"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n") + "\x1a",
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "trailing separators": fill("{iso},{c},", "Date,Close"),
    "empty first column": fill(",{iso},{c}", ",Prices\n,Date,Close"),
    "whole lines quoted": fill('"{iso},""{c:,}"""', '"Date,""Close"""'),
    "no header": fill("{iso},{c}"),
    "title and no header": fill("{iso},{c}", "Prices of ACME"),
    "header one short": fill("{iso},7.5,{c}", "Open,Close"),
    "header one short, padded": fill("{iso},7.5,{c}", "Open,Close,"),
    "row names": fill("{d.day},{iso},{c}", ",Date,Close"),
    "date last": fill("{c},{iso}", "Close,Date"),
    "titles": fill("{iso},{c}", "ACME, Inc.\nFrom,2024-01-01\nRows,3\n\nDate,Close"),
    "footer": fill("{iso},{c}", "Date,Close", "Average,1003\n\nSource: the exchange, 2024"),
    "comments": fill("{iso},{c}", "# made 2024-02-01, by a script\n# Date,Close"),
    "units row": fill("{iso},1.5,{c}", "Date,Open,Close\n,USD,USD"),
    "line break in a name": fill("{iso},7,{c}", 'Date,Close,"Adj\nClose"'),
    "line break in a note": fill('"a\nb",{iso},{c}', "Note,Date,Close"),
    "repeated header": CLEAN.replace("2024-01-16", "date,close\n2024-01-16"),
    "dated table above": fill("{iso},{c}", "Date,Dividend\n2023-12-01,0.5\n\nDate,Close"),
    "summary below": fill("{iso},{c}", "Date,Close", "\nDay of high,High\n2024-01-16,1011"),
    "remark inside": CLEAN.replace("2024-01-15", "Market closed\n2024-01-15"),
    "adjusted wins": fill("{iso},5,{c},9", "DATE,close*, ADJ_CLOSE ,Last"),
    "close beats previous": fill("{iso},5,6,{c}", "Date,Prev Close,Last Price,Close Price (USD)"),
    "joined names": fill("{iso},5,{c}", "TradeDate,OpenPrice,ClosePrice"),
    "figures just above": fill("{iso},{c},5", "Low,High,Close\n1,2,3\nDate,Price,Volume"),
    "numbered names": fill("{iso},5,{c}", "timestamp,4. close,5. adjusted close"),
    "bracketed names": fill("X,{d:%Y%m%d},000000,5,{c}", "<TICKER>,<DATE>,<TIME>,<OPEN>,<CLOSE>"),
    "prefixed names": fill("{iso},4,5,{c},9", "Index,GE.Open,GE.Close,GE.Adjusted,GE.Volume"),
    "ticker and volume": fill("{iso},{c},900", "Date,ACME,Volume"),
    "close beats return": fill("{iso},0.1,{c}", "Date,Return,Close"),
    "unknown language": fill("{d:%d/%m/%Y},{c}", "Dyddiad,Cau"),
    "second date column": fill("2025-03-21,{iso},{c}", "Expiry,Date,Settle"),
    "date in parts": fill("2024,1,{d.day},{c}", "Year,Month,Day,Close"),
    "weekday column": fill("{d:%a},{iso},{c}", "Day,Date,Close"),
    "two header rows": fill("{iso},7,{c}", "Ticker,GE,GE\nPrice,Open,Close\nDate,,"),
    "mixed date forms": CLEAN.replace("2024-01-15", "15/01/2024"),
    "unnamed bars": (
        "2024.01.12,00:00,990,999,980,998.5,7\n2024.01.15,00:00,998,1005,997,1002.25,90\n"
        "2024.01.16,00:00,1002,1011,1001,1010,8\n"
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(write, name):
    check(read_returns(write(LAYOUTS[name])))


@pytest.mark.parametrize(
    ("encoding", "head"),
    [
        ("utf-8-sig", "Date,Ouv.,Clôture"),
        ("utf-16", "Date,Open,Close"),
        ("utf-16-le", "Date,Open,Close"),
        ("utf-16-be", "Date,Open,Close"),
        ("utf-32", "Date,Open,Close"),
        ("cp1252", "Fecha,Apertura,Último"),
        ("mac_roman", "Date,Ouv.,Clôture"),
        ("cp1250", "Data,Otwarcie,Zamknięcie"),
        ("cp1251", "Дата,Откр.,Цена"),
        ("cp1254", "Tarih,Açılış,Kapanış"),
        ("gbk", "日期,开盘价,收盘价"),
        ("cp932", "日付,始値,終値"),
        ("cp949", "날짜,시가,종가"),
        ("cp950", "日期,開盤價,收盤價"),
    ],
)
def test_encodings(write, encoding, head):
    check(read_returns(write(fill("{iso},7,{c}", head), encoding=encoding)))


def test_a_stray_byte_spoils_only_its_own_cell(write):
    check(read_returns(write(b"\xef\xbb\xbfSoci\xe9t\xe9\n" + CLEAN.encode())))


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("inner.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed(write, pack):
    returns = read_returns(write(pack(CLEAN.encode()), "acme.csv.gz"))
    check(returns)
    assert returns.name == "acme"


def test_standard_input_and_streams(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    check(read_returns("-"))
    check(read_returns(io.StringIO(CLEAN)))


def test_workbook_takes_the_first_sheet_with_dates(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made on", datetime.date(2024, 2, 1), 3])
    for title, closes in (("Prices", [998.5, "1.002,25", 1010]), ("Other", [1.001, 1.002, 1.004])):
        sheet = book.create_sheet(title)
        for row in [["ACME"], [], ["Date", "Close"], *zip(DAYS, closes, strict=True)]:
            sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    check(read_returns(path))
    assert "sheet 'Prices' (not 'Sheet', 'Other')" in read_returns(path).attrs["note"]
    assert read_returns(path, sheet="other").iloc[0] == pytest.approx(100 * np.log(1.002 / 1.001))
    with pytest.raises(InputError, match="one of: 'Sheet', 'Prices', 'Other'"):
        read_returns(path, sheet="Prizes")


def test_workbook_whose_dates_lost_their_format(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for name, days, closes in (("A", [45303, 45306, 45307], CLOSES), ("B", DAYS, 5)):
            pd.DataFrame({"Date": days, "Close": closes}).to_excel(book, sheet_name=name)
    check(read_returns(path))


FRAMES = {
    "series": pd.Series(CLOSES, DAYS),
    "zoned": pd.Series(CLOSES, DAYS.tz_localize("Asia/Tokyo"), name="Close"),
    "periods": pd.Series(CLOSES, DAYS.to_period("D")),
    "text index": pd.Series(CLOSES, DAYS.strftime("%d/%m/%Y")),
    "date objects": pd.DataFrame({"when": DAYS.date, "Close": CLOSES}, index=[7, 3, 5]),
    "nullable": pd.DataFrame({"Open": 1, "Close": pd.array(CLOSES, "Float64")}, DAYS),
    "two levels": pd.DataFrame({("Close", "GE"): CLOSES, ("Open", "GE"): 1.0}, DAYS),
    "two levels by ticker": pd.DataFrame({("GE", "Open"): 1.0, ("GE", "Close"): CLOSES}, DAYS),
}


@pytest.mark.parametrize("name", FRAMES)
def test_frames_and_parquet(tmp_path, name):
    check(read_returns(FRAMES[name]))
    pd.DataFrame(FRAMES[name]).rename(columns={0: "x"}).to_parquet(tmp_path / "frame.parquet")
    check(read_returns(tmp_path / "frame.parquet"))


@pytest.mark.parametrize(
    "source",
    [
        CLOSES,
        np.array(CLOSES),
        pd.Series(CLOSES, [20_000, 20_001, 20_005]),
        "close\n998,5\n1002,25\n1010\n",
        "998.5\n1002.25\n\n1010\n",
        ",ACME\n0,998.5\n1,1002.25\n2,1010\n",
        '"x"\n"1",998.5\n"2",1002.25\n"3",1010\n',
    ],
)
def test_no_dates(write, source):
    returns = read_returns(write(source) if isinstance(source, str) else source)
    pd.testing.assert_index_equal(returns.index, pd.RangeIndex(2), exact=True)
    np.testing.assert_allclose(returns, 100 * np.diff(np.log(CLOSES)))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (fill("{iso}#{c}", "Date#Close"), {"separator": "#"}),
        (fill("{d:%y%m%d},{c}", "Date,Close"), {"date_order": "ymd"}),
        (fill("2020-01-01,{iso},{c}", "Date,Fixed,Close"), {"date_column": "fixed"}),
        (fill("{iso},1,{c}"), {"column": 3}),
        (fill("{iso},1,{c}", "Date,Close,Open"), {"header_line": 0, "column": 3}),
        (fill("{iso},{c}", fill("{iso},5", "Date,A") + "\nDate,B"), {"header_line": 6}),
        (fill("{iso},1,{c}", "Date,Close,Κ"), {"encoding": "utf-8", "column": "Κ"}),
    ],
)
def test_overrides(write, text, options):
    check(read_returns(write(text), **options))
