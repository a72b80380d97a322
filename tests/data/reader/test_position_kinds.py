"""Ways in which a file of positions can mislead, each beside a case that only looks like it."""

# ruff: noqa: E501

import json

import pytest

from bayesvar import DataWarning, InputError
from bayesvar.data.names import SeriesNames
from bayesvar.data.reader.positions.lots import ColumnChoice, Context
from tests.data.reader.positions_files import reader, sizes

CLOSES = {"AA": 50.0, "BB": 20.0, "CC": 8.0, "GC=F": 2000.0}
CONTEXT = Context(SeriesNames(CLOSES), CLOSES.get)
WIDE = "Symbol,Qty,Note,Mark,Desk,Region,Value\nAA,30,x,50,a,b,1500\nBB,100,x,20,a,b,2000\n"


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path, CONTEXT)


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Value\nLong positions (1)\nAA,1500\nEquities - short (1)\nBB,2000",
        "Ticker,Value\nAA,1500\nSecurities sold short\nBanks\nBB,500\nMining\nBB,1500",
        "Long positions,Value\nAA,1500\n\nShort positions,Value\nBB,2000",
        "Ticker,Shares,Value\nLong,,1500\nAA,30,1500\nShort,,2000\nBB,100,2000",
        "Ticker,Value\nBB,-2000\nShort,-2000\nAA,1500\nLong,1500",
        "Side,Ticker,Value\nLong,AA,1500\nShort,BB,500\n,BB,1500",
        "Ticker,Side,Value\nBB,Short,2000\nAA,,1500",
        "Ticker,Side,Value\nAA,Long,1500\nBB,Short,2000\nAA,Flat,0",
        "Ticker,Type,Value\nAA,Long stock,1500\nBB,Short stock,2000",
        "Ticker,Type,Value\nAA,Buy to open,1500\nBB,Sell to open,2000",
        "Ticker,Is long,Value\nAA,yes,1500\nBB,no,2000",
        "Ticker,Long qty,Short qty,Value\nAA,30,0,1500\nBB,0,100,2000",
        "Ticker,Quantity,Value\nAA,30,1500\nBB,100 S,2000",
        "Ticker,Quantity\nAA,30 Long\nBB,100 Short",
        "Ticker,Value,Net exposure\nAA,1500,1500\nBB,2000,-2000",
        "Ticker;Value\nAA;+ 1 500,00 €\nBB;- 2 000,00 €",
        "Ticker,Qty,Trade price,P/L open\nAA,30,41,270\nBB,-100,21,100",
        "Instrument,Qty,Mark,P/L day\nAA,,,3\nAlpha common,+30,50,3\nBB,,,1\nBeta common,-100,20,1",
        '{"long": {"AA": 1500}, "short": {"BB": 2000}}',
        '{"longs": [{"symbol": "AA", "value": 1500}], "shorts": [{"symbol": "BB", "value": 2000}]}',
    ],
)
def test_a_short_position_is_short(read, text):
    assert sizes(read(text)) == {"AA": 1500, "BB": -2000}


LONG_BOOKS = {
    "bonds of short duration": "Ticker,Class,Value\nAA,Long bonds,1500\nBB,Short bonds,2000",
    "an empty short section": "Ticker,Value\nAA,1500\nShort positions\nNo holdings\nFunds\nBB,2000",
    "short interest": "Ticker,Shares,Value,Shares short\nAA,30,1500,9000\nBB,100,2000,7000",
    "a dash for no cents": "Ticker;Value\nAA;1'500.-\nBB;2'000.-",
    "starred amounts": "Ticker,Value\nAA,1500*\nBB,2000",
    "an amount beside its cost": "Ticker,Amount,Cost\nAA,1500,1400\nBB,2000,2100",
    "a cost under unknown headings": "Ticker,Shares,Basis each,Value at basis\nAA,30,41,1230\nBB,100,19,1900",
    "a mean price": "Titre;Quantité;Prix moyen\nAA;30;41,5\nBB;100;19,5",
    "a buying price": "Ticker,Shares,Buy price\nAA,30,41\nBB,100,19",
    "a buying value": "Ticker,Shares,Buy value,Closing value\nAA,30,9,1500\nBB,100,9,2000",
    "a total that is the cost": "Ticker,Shares,Avg price,Total\nAA,30,41,1230\nBB,100,19,1900",
    "a value that is a price": "Ticker,Units,Value\nAA,30,50\nBB,100,20",
    "a share balance": "Fund,Share balance,Unit value\nAA,30,50\nBB,100,20",
    "counts with a unit": "Ticker,Quantity\nAA,30 shares\nBB,100 shares",
    "available and total": "Ticker,Quantity available,Total quantity\nAA,10,30\nBB,100,100",
    "start and end of day": "Ticker,SOD qty,Qty sold,Net qty\nAA,40,10,30\nBB,100,0,100",
    "lakhs": "Ticker,Market value (Rs in lakhs)\nAA,0.015\nBB,0.02",
    "ten thousands": "代码,市值(万元)\nAA,0.15\nBB,0.2",
    "a scale before the currency": "Ticker,Value TEUR\nAA,1.5\nBB,2",
    "a scale after the currency": "Ticker,Value (USDm)\nAA,0.0015\nBB,0.002",
    "a row of units": "Ticker,Value,Weight\n,($000),(%)\nAA,1.5,43\nBB,2,57",
    "a sum above accounts": "Ticker,Account,Value\nAA,All,1500\nAA,x,500\nAA,y,1000\nBB,x,2000",
    "a sum below lots": "Ticker,Acquired,Value\nAA,2023-01-05,500\nAA,2023-02-06,1000\nAA,,1500\nBB,2023-01-05,2000",
    "two equal lots": "Ticker,Account,Value\nAA,,750\nAA,x,750\nBB,x,2000",
    "a pivot table": "Account,Ticker,Value\nx,BB,2000\n,AA,750\ny,AA,500\nz,AA,250",
    "a date of sale": "Ticker,Shares,Date sold\nAA,30,\nCC,5,2023-06-01\nBB,100,",
    "the date of the close": "Ticker,Acquired,Shares,Close date\nAA,2023-01-05,30,2024-03-01\nBB,2023-01-05,100,2024-03-01",
    "inactive": "Ticker,Value,Active\nAA,1500,Y\nBB,2000,Y\nCC,40,N",
    "closed positions": "Ticker,Value\nAA,1500\nBB,2000\nClosed positions\nCC,40",
    "a table of results": "Symbol,Qty,Value\nAA,30,1500\nBB,100,2000\n\nProfits and losses\nSymbol,P/L,Value\nAA,1,1500\nCC,2,0",
    "top holdings": "Ticker,Value\nAA,1500\nBB,2000\n\nTop holdings\nTicker,Value\nBB,2000",
    "all accounts, as a title": "All accounts\nTicker,Value\nAA,1500\nFunds\nBB,2000",
    "years": "Year,Ticker,Value\n2023,AA,1\n2023,BB,2\n2024,AA,1500\n2024,BB,2000",
    "figures of the account": "Ticker,Value\nAA,1500\nBB,2000\n\nBuying power,900",
    "a narrow footer": f"{WIDE}\nAvailable dollars,$900.00\n*1,Held by a nominee",
    "a group in capitals": WIDE.replace("Value\n", "Value\nDEPOT,,,,,,\n"),
    "a total by currency": "Ticker,Note,Value\nAA,,1500\nBB,,2000\n,Total,3500\n,USD,1700",
    "summaries between tables": "First,Second\n1500,3\n\nTicker,Qty,Value\nAA,30,1500\n\nFirst,Second\n2000,4\n\nTicker,Qty,Value\nBB,100,2000",
    "accruals and a loan": "Ticker,Value\nAA,1500\nBB,2000\nAccrued dividends,3\nMargin loan,-700",
    "currencies by name": "Name,Value\nAA,1500\nBB,2000\nSWEDISH KRONA,3\nHong Kong Dollar,-7",
    "a fund of calls": "Ticker,Name,Value\nAA,Index 100 Covered Call,1500\nBB,Put Write 2024,2000",
    "tickers within names": "Holding,Value\nAlpha Inc (NYSE:AA),1500\nBB - Beta Corp,2000",
    "the country first": "Code,Value\nUS.AA,1500\nUS.BB,2000",
    "weights of each account": "Account,Ticker,Shares,% of account\nx,AA,30,100%\ny,BB,100,100%",
    "names across the top": "Ticker,AA,BB\nShares,30,100",
    "amounts by name": '{"AA": 1500, "BB": 2000}',
    "records by name": '{"AA": {"shares": 30}, "BB": {"shares": 100}}',
    "columns": '{"ticker": {"0": "AA", "1": "BB"}, "value": {"0": 1500, "1": 2000}}',
    "positions beside balances": json.dumps({"positions": [{"symbol": "AA", "value": 1500}, {"symbol": "BB", "value": 2000}], "balances": [{"currency": "USD", "cash": 3}]}),
}  # fmt: skip


@pytest.mark.parametrize("name", LONG_BOOKS)
def test_each_holding_counts_once_at_its_value(read, name):
    assert sizes(read(LONG_BOOKS[name])) == {"AA": 1500, "BB": 2000}


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Weight (bps)\nAA,100\nBB,105",
        "Ticker,Target weight,Current %\nAA,50,1.0\nBB,50,1.05",
        "Ticker,Sector,Weight (%)\nAA,Metals,1.0\nBB,Phones,1.05",
    ],
)
def test_weights(read, text):
    assert sizes(read(text)) == {"AA": 0.01, "BB": 0.0105}


@pytest.mark.parametrize(
    ("text", "currencies"),
    [
        ("Ticker,Cost,Currency,Value,Currency\nAA,4,EUR,5,USD\nBB,4,EUR,6,EUR", ["USD", "EUR"]),
        ("Ticker,Currency,Cost,Currency,Value\nAA,EUR,4,USD,5\nBB,EUR,4,EUR,6", ["USD", "EUR"]),
        ("Ticker,Value\nHeld in USD\nAA,5\nHeld in CAD\nBB,6", ["USD", "CAD"]),
        ("Report in USD\nTicker,Value\nAA,5\nEuro area\nBB,6", ["", ""]),
        ("Ticker,Shares,Value,Currency\nAA,1,520,USD\nBB,1,208,USD", ["", ""]),
    ],
)
def test_currencies(read, text, currencies):
    assert read(text).lots["currency"].tolist() == currencies


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Side,Ticker,Value\nLong,AA,1\nLong,AA,1\nShort,BB,2\n,CC,3", "has no side"),
        ("Ticker,Last,Qty,Transaction type\nAA,50,4,Buy\nAA,50,1,Sell", "leaves the side unclear"),
        ("Ticker,Amount,Leverage\nAA,300,x5", "only a margin"),
        ("Fund,Ticker,Weight\nx,AA,0.6\nx,BB,0.4\ny,AA,1", "different wholes"),
        ("Ticker,Value,,Ticker,Market value\nAA,1,,BB,2", "side by side"),
        ("Ticker,Strike,Value\nAA,,1\nBB,22,2", "an option"),
        ("Ticker,Description,Value\nAA,Alpha,1\nBB,CALL BB 04/19/24 22,2", "an option"),
        ("Name,Value\nAA,1\nBB - Put,2", "No series"),
        ("Name,Value\nAA,1\nShort Beta (BB),2", "No series"),
        ("Ticker,Qty,Price\nGC=F,2,2000", "Multiplier"),
        ("Ticker,Expiry,Qty\nAA,2024-06-21,2", "Multiplier"),
        ("Ticker,Qty,Price,Value\nAA,30,50,1500\nNOK,100,4,400", "No series .* 'NOK'"),
        ("Ticker,Value\nAA,1\n\nFund name,Market value\nSome growth fund,2", "No series"),
        (f"{WIDE}\nSome growth fund,100", "lacks a name or an amount"),
        ("Ticker,Value\nAA,1\nBB,2\nTotal,3\n,7", "lacks a name or an amount"),
        ('{"error": "no access", "code": 401}', "holds no table"),
    ],
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Coin,Balance\nAA,0.25", "--quantity-column Balance"),
        ("Ticker,Qty,Break-even price\nAA,30,41", "today's price"),
        ("Ticker,Amount,Cost\nAA,300,41.5\nBB,200,23", "--quantity-column Amount"),
        ("Ticker,Class,Quantity,Price\nAA,Bond,5000,98", "face value"),
    ],
)
def test_doubts(read, text, words):
    with pytest.warns(DataWarning, match=words):
        read(text)


def test_one_of_several_tables_in_json_is_chosen_like_a_sheet(read):
    text = '{"old": [{"symbol": "AA", "value": 1}], "new": [{"ticker": "AA", "value": 2}]}'
    with pytest.raises(InputError, match="--positions-sheet"):
        read(text)
    assert sizes(read(text, choice=ColumnChoice(sheet="new"))) == {"AA": 2}


NAMESAKES = {"AA": 50.0, "CASH": 70.0, "USD": 40.0}


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Qty,Price,Value\nAA,30,50,1500\nCASH,,,700",
        "Ticker,Qty,Price\nAA,30,50\nUSD,700,1",
        "Ticker,Class,Value\nAA,Equity,1500\nUSD,Cash,700",
        "Ticker,Name,Qty,Price,Value\nAA,Alpha,30,50,1500\nUSD,USD cash,700,100,700",
    ],
)
def test_cash_is_not_the_series_of_its_name(read, text):
    with pytest.warns(DataWarning, match="taken as cash"):
        found = read(text, series=SeriesNames(NAMESAKES), last_close=NAMESAKES.get)
    assert sizes(found) == {"AA": 1500}


@pytest.mark.parametrize(
    "text",
    [
        "Ticker,Value\nAA,1500\nCASH,700",
        "Ticker,Qty\nAA,30\nCASH,10",
        "Ticker,Type,Value\nAA,Cash,1500\nCASH,Cash,700",
        "Ticker,Name,Qty,Price\nAA,Alpha,30,50\nCASH,Cash Bank Inc,10,70",
    ],
)
def test_a_share_may_be_named_like_cash(read, text):
    found = read(text, series=SeriesNames(NAMESAKES), last_close=NAMESAKES.get)
    assert sizes(found) == {"AA": 1500, "CASH": 700}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("Ticker,Name,Maturity,Quantity,Price\nAA,Alpha 4.5% notes,2031-05-15,5000,98", 4900),
        ("Ticker,Name,Quantity,Price\nAA,Alpha 6% preferred,1000,26", 26000),
        ("Ticker,Shares,Face value,Price\nAA,1000,10,98", 98000),
    ],
)
def test_bonds_are_priced_in_percent_of_face_value(read, text, value):
    assert sizes(read(text)) == {"AA": value}


def test_a_chosen_column_of_face_values_is_priced_in_percent(read):
    found = read("Ticker,Face value,Price\nAA,5500,98", choice=ColumnChoice(quantity="Face value"))
    assert sizes(found) == {"AA": 5390}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Symbol,Trade id,Qty,Close price\nAA,x1,2,50", "list of trades"),
        ("Symbol,Qty,Fill price\nAA,2,50", "list of trades"),
        ("Date,Type,Symbol,Qty\n2024-03-01,Buy,AA,9\n2024-03-04,Sell,AA,2", "several dates"),
        ("Symbol,Qty,Mark\n/AA,2,50", "Multiplier"),
        ("Position,Symbol,Volume,Price\n7310442,AA,3,50\n7310977,BB,1,20", "unclear which column"),
        ("Date,AA,BB\n2024-03-01,49,21\n2024-03-04,50,20", "a file of prices"),
    ],
)
def test_numbers_that_are_no_sizes_are_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_a_large_allocation_is_money(read):
    assert sizes(read("Ticker,Allocation\nAA,500\nBB,700")) == {"AA": 500, "BB": 700}
    assert sizes(read("Ticker,Allocation\nAA,130\nBB,-30")) == {"AA": 1.3, "BB": -0.3}


def test_of_dates_down_and_names_across_the_last_day_is_held(read):
    with pytest.warns(DataWarning, match="2024-03-04.* money"):
        found = read("Date,AA,BB,CC,cash\n2024-03-04,1500,-2000,,9\n2024-03-01,900,800,700,9")
    assert sizes(found) == {"AA": 1500, "BB": -2000, "CC": 0}
    found = read(",AA,BB\n2024-03-01,0.5,0.5\n2024-03-04,0.7,0.3")
    assert (found.unit, sizes(found)) == ("weights", {"AA": 0.7, "BB": 0.3})


def test_marks_of_asian_exchanges():
    names = SeriesNames(["INFY.NS", "000660.KS", "6501.T", "600036.SS", "000002.SZ"])
    labels = ["INFY-BE", "A000660", "6501 日立", "sh600036", "000002 C2"]
    assert names.find_all(labels) == names.names
    assert not names.fitting("SH000002")
    assert not names.fitting("6501 TT")
