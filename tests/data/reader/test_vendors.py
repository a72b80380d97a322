"""JSON, short and bracketed names, day numbers, and other habits of vendors and programs."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import bayesvar as bv

DAYS = pd.bdate_range("2023-01-02", periods=60, name="date")
_PATHS = 100 * np.exp(np.random.default_rng(0).normal(0, 0.002, 1500).cumsum()).reshape(60, 25)
BARS = pd.DataFrame(
    {"open": _PATHS[:, 0], "high": _PATHS.max(1), "low": _PATHS.min(1), "close": _PATHS[:, -1]},
    DAYS,
).round(3)
RETURNS = 100 * np.log(BARS["close"]).diff().iloc[1:]
RANGES = 100 * np.log(BARS[["high", "low"]].div(BARS["close"].shift(), axis=0))[1:]
WRITTEN = BARS.set_axis(DAYS.strftime("%Y-%m-%d").rename("date"))
RECORDS = WRITTEN.reset_index().to_dict("records")
LETTERS = BARS.set_axis(list("ohlc"), axis=1).assign(t=DAYS.as_unit("ms").asi8)


def check(text, days=59, **options):
    returns = bv.read_returns(io.StringIO(text), **options)
    assert list(returns.index) == list(RETURNS.index[:days])
    assert_allclose(returns, RETURNS[:days])
    assert_allclose(bv.read_ranges(io.StringIO(text), **options), RANGES[:days], atol=1e-9)


def chart(minutes_open):
    opens = (
        (DAYS + pd.Timedelta(hours=10)).tz_localize("Australia/Sydney").as_unit("s").asi8.tolist()
    )
    meta = {
        "symbol": "ABC.AX",
        "exchangeTimezoneName": "Australia/Sydney",
        "regularMarketTime": opens[-1] + 60 * minutes_open,
        "currentTradingPeriod": {"regular": {"start": opens[-1], "end": opens[-1] + 6 * 3600}},
    }
    parts = {"quote": [(2 * BARS).to_dict("list")], "adjclose": [{"adjclose": list(BARS["close"])}]}
    result = {"meta": meta, "timestamp": opens, "indicators": parts}
    return json.dumps({"chart": {"result": [result], "error": None}})


DOCUMENTS = {
    "records": RECORDS,
    "wrapped": {"symbol": "ABC", "meta": {"interval": "1day"}, "values": RECORDS[::-1]},
    "letters": {"ticker": "ABC", "results": LETTERS.assign(v=5, n=3).to_dict("records")},
    "columns": LETTERS.to_dict("list") | {"s": "ok"},
    "by date": {"Meta": {"Symbol": "ABC"}, "Daily": WRITTEN.astype(str).to_dict("index")},
    "lists": LETTERS[list("tohlc")].astype(object).to_numpy().tolist(),
    "nested": {"candles": [{"time": row["date"], "mid": row | {"date": None}} for row in RECORDS]},
    **{
        f"pandas {orient}": json.loads(BARS.to_json(orient=orient, date_format="iso"))
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("form", DOCUMENTS)
def test_json(form):
    check(json.dumps(DOCUMENTS[form], indent=1))


def test_json_lines_and_several_markets():
    check("\n".join(map(json.dumps, RECORDS)))
    check(json.dumps({"bars": {"A.L": RECORDS[:30], "B": RECORDS}}), series="B")


def test_yahoos_chart_is_read_on_the_exchanges_clock_and_without_a_live_bar():
    check(chart(360))
    check(chart(200), days=58)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"chart": {"result": null, "error": {"description": "delisted"}}}', "Yahoo .*delisted"),
        ('{"Note": "Too many calls"}', "no table.*Too many calls"),
        (json.dumps(RECORDS)[:-40], "cut short"),
        ("[" * 100_000, "damaged"),
        (json.dumps([*RECORDS[:4], RECORDS[4] | {"close": "x"}]), "Row 5 has 'x'"),
        ("\n".join(f"012023120{n}02ABC3   R$  {n:013}{n:013}" for n in range(9)), "fixed-width"),
    ],
    ids=range(6),
)
def test_what_is_no_table_says_why(text, words):
    with pytest.raises(bv.InputError, match=words):
        bv.read_returns(io.StringIO(text))


@pytest.mark.parametrize(
    "names",
    [
        "o,h,l,c",
        "O,H,L,C",
        "<OPEN>,<HIGH>,<LOW>,<CLOSE>",
        "Open (SEK),High (SEK),Low (SEK),Close (SEK)",
        "开盘价(元/吨),最高价(元/吨),最低价(元/吨),收盘价(元/吨)",
        "Open [pence],High [pence],Low [pence],Close [pence]",
        "Open Price (Rs.),High Price (Rs.),Low Price (Rs.),Close Price (Rs.)",
        "始値（円）,高値（円）,安値（円）,終値（円）",
    ],
)
def test_names_of_bar_fields(names):
    check(BARS.set_axis(names.split(","), axis=1).assign(x=7).to_csv().replace(",x\n", ",vol\n"))


def test_tickers_are_not_taken_for_fields_or_units():
    for names in (["C", "T", "V", "O"], ["Close (A)", "Close (M)", "Close (P)", "Close (NOK)"]):
        markets = bv.read_markets(BARS.set_axis(names, axis=1))
        assert [name.removeprefix("Close (").removesuffix(")") for name in names] == list(markets)


@pytest.mark.parametrize("separator", ",;")
def test_an_unnamed_last_cell(separator):
    text = BARS.assign(extra=99.5).to_csv(sep=separator)
    check(text.replace(f"{separator}extra", ""))


ORIGINS = {"excel": "1899-12-30", "1904": "1904-01-01", "stata": "1960-01-01", "r": "1970-01-01"}


@pytest.mark.parametrize("origin", ORIGINS)
def test_day_numbers(origin):
    counts = (DAYS - pd.Timestamp(ORIGINS[origin])).days
    check(BARS.set_axis(counts.rename("date")).to_csv())


@pytest.mark.parametrize(
    "days", [pd.date_range("2023-01-02", periods=60), DAYS - pd.Timedelta("9366D")]
)
def test_day_numbers_that_show_no_origin_need_it_named(days):
    text = BARS.set_axis((days - pd.Timestamp("1970-01-01")).days.rename("date")).to_csv()
    with pytest.raises(bv.InputError, match="--date-origin r"):
        bv.read_returns(io.StringIO(text))
    assert list(bv.read_returns(io.StringIO(text), date_origin="r").index) == list(days[1:])


def test_statas_clock_is_not_taken_for_unix_time():
    days = pd.bdate_range(end=pd.Timestamp.today().normalize(), periods=60)
    text = BARS.set_axis(((days - pd.Timestamp("1960")).days * 86_400_000).rename("date")).to_csv()
    with pytest.raises(bv.InputError, match="--date-origin stata"):
        bv.read_returns(io.StringIO(text))
    assert list(bv.read_returns(io.StringIO(text), date_origin="stata").index) == list(days[1:])


def test_a_1904_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in [("Date", "Close"), *BARS["close"].items()]:
        book.active.append(row)
    book.save(path := tmp_path / "mac.xlsx")
    assert list(bv.read_returns(path).index) == list(RETURNS.index)


def test_a_column_named_rate_is_told_by_its_values():
    steps = np.random.default_rng(0).normal(size=60).cumsum()
    rates = pd.Series(4 + 0.05 * steps, DAYS, name="Rate")
    with pytest.raises(bv.InputError, match=r"like a yield.*--kind levels"):
        bv.read_returns(rates.round(2))
    with pytest.warns(bv.DataWarning, match="could be a yield"):
        bv.read_returns((rates + 4).round(3))
    for exchange_rate in ((rates / 4 * 1.1) ** 0.4).round(4), (rates * 35).round(2):
        assert bv.read_returns(exchange_rate).attrs["kind"] == "prices"
