"""Made-up files in the shapes of brokers', funds' and people's own, and what each must give."""

# ruff: noqa: E501

import json
import re

import openpyxl
import pandas as pd
import pytest

from bayesvar import DataWarning, InputError
from bayesvar.data.names import SeriesNames
from bayesvar.data.reader.positions.lots import ColumnChoice, Context
from bayesvar.data.reader.positions.read import read_positions
from tests.data.reader.positions_files import reader, sizes

CLOSES = {"A": 50.0, "B": 20.0, "C": 8.0, "BRK-B": 400.0, "7203.T": 2500.0, "VOD.L": 70.0}
CLOSES |= {"0700.HK": 300.0, "^GSPC": 5000.0, "COST": 700.0, "NA": 100.0}
CONTEXT = Context(SeriesNames(CLOSES), CLOSES.get)
BOOK = {"A": 1500, "B": -2000}


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path, CONTEXT)


@pytest.mark.parametrize(
    "text",
    [
        "name,amount\nA,1500\nB,-2000\n",
        "A,1000\r\nB,-2000\r\n\r\nA,500",
        "Wert;Titel\n1.500,00;A\n(2.000,00);B\n",
        'Name,Ticker,Qty,Market Value\nAlpha,A,3,"$1,500.00"\nBeta,B,-4,"-$2,000.00"\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_forms(read, text, encoding):
    assert sizes(read(text, encoding)) == BOOK


# Each holds 30 of A at 50, and is short 100 of B at 20.
EXPORTS = {
    "activity statement": """Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 1, 2024"
Mark-to-Market Performance Summary,Header,Asset Category,Symbol,Current Quantity,Current Price
Mark-to-Market Performance Summary,Data,Stocks,C,0,8
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Open,Quantity,Mult,Cost Basis,Close Price,Value
Open Positions,Data,Summary,Stocks,USD,A,-,30,1,1200,50,1500
Open Positions,Data,Lot,Stocks,USD,A,"2023-02-10, 15:10:44",10,,400,50,500
Open Positions,Data,Lot,Stocks,USD,A,"2023-03-10, 15:10:44",20,,800,50,1000
Open Positions,Data,Summary,Stocks,USD,B,-,-100,1,-2100,20,-2000
Open Positions,Total,,Stocks,USD,,,,,-900,,-500
Forex Balances,Header,Asset Category,Currency,Description,Quantity,Close Price,Value in USD
Forex Balances,Data,Forex,USD,EUR,100,1.1,110
Forex Balances,Data,Total,,,,,110
Transfers,Header,Asset Category,Currency,Symbol,Date,Direction,Qty,Market Value
Transfers,Data,Stocks,USD,C,2024-02-01,In,5,40
Dividends,Header,Currency,Date,Description,Amount
Dividends,Data,USD,2024-02-15,A Cash Dividend,2.6""",
    "flex query": """"BOF","U1","Daily","2","20240301"
"BOS","TRNT","Trades"
"HEADER","TRNT","Symbol","TradeDate","Quantity","TradePrice"
"DATA","TRNT","C","20240212","10","8"
"EOS","TRNT","1","80"
"BOS","POST","Position; trade date basis"
"HEADER","POST","CurrencyPrimary","FXRateToBase","Symbol","UnderlyingSymbol","Put/Call","ReportDate","Quantity","MarkPrice","PositionValue","PercentOfNAV","Side","LevelOfDetail"
"DATA","POST","USD","1","A","A","","20240301","30","50","1500","43","Long","SUMMARY"
"DATA","POST","USD","1","A","A","","20240301","30","50","1500","","Long","LOT"
"DATA","POST","EUR","1.25","B","B","","20240301","-100","16","-1600","57","Short","SUMMARY"
"EOS","POST","3","1400"
"EOF","U1"
""",
    "two accounts": """"Positions for All-Accounts as of 09:32 PM ET, 2024/03/01"

"Individual ...842"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Gain $ (Gain/Loss $)","% of Acct (% of Account)","Ratings","Security Type",
"A","ALPHA INC","20","$50.00","$1,000.00","$5.00","80%","B","Equity",
"Cash & Cash Investments","--","--","--","$250.00","--","20%","--","Cash and Money Market",
"Account Total","--","--","--","$1,250.00","$5.00","--","--","--",

"Roth IRA ...100"
"Symbol","Description","Qty (Quantity)","Price","Mkt Val (Market Value)","Gain $ (Gain/Loss $)","% of Acct (% of Account)","Ratings","Security Type",
"A","ALPHA INC","10","$50.00","$500.00","$5.00","N/A","B","Equity",
"B","BETA INC","-100","$20.00","-$2,000.00","-$9.00","N/A","B","Equity",
"Account Total","--","--","--","-$1,500.00","-$4.00","--","--","--",
""",
    "core position and pending": """Account Number,Symbol,Description,Quantity,Last Price,Current Value,Percent Of Account,Type
Z1,SPAXX**,HELD IN MONEY MARKET,,,$412.50,2.1%,Cash,
Z1,A,ALPHA,30,$50.00,"$1,500.00",30.5%,Cash,
Z1,B,BETA,-100,$20.00,"-$2,000.00",-40%,Short,
Z1,Pending Activity,,,,$-50.00,,

"The data in this spreadsheet are for your information only, and may be wrong."

"Date downloaded 03/01/2024 9:30 AM ET"
""",
    "holdings and then trades": """Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,
111,ALPHA FUND,A,30,50,1500,
111,SETTLEMENT FUND,VMFXX,250,1,250,

222,BETA,B,-100,20,-2000,


Account Number,Trade Date,Settlement Date,Transaction Type,Investment Name,Symbol,Shares,Share Price,Net Amount,
111,2024-02-02,2024-02-04,Buy,ALPHA FUND,A,10,48,-480,
111,2024-02-03,2024-02-05,Sell,GAMMA,C,-10,8,80,
""",
    "summary, filters and lots by date": """Account Summary
Account,Net Account Value,Total Gain $,Cash Purchasing Power
Brokerage -12,200,3,700

View Summary - All Positions
Filters applied:
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change $,Change %,Quantity,Price Paid $,Day's Gain $,Value $
A,50,0.1,.2,30.0000,40,3,1500.0000
  01/05/2023,50,0.1,.2,30.0000,40,3,1500.0000
B,20,0,0,-100.0000,21,.0000,-2000.0000
CASH,,,,,,,700.00,
TOTAL,,,,,900,3,200.00,

Generated at Mar 1 2024 03:37 PM ET
""",
    "equity is the value": "Name,Symbol,Shares,Price,Average Cost,Total Return,Equity\n"
    'Alpha,A,30,$50.00,$41.00,$270.00,"$1,500.00"\nBeta,B,-100,$20.00,$20.00,$0.00,"-$2,000.00"',
    "a currency before each value": "Product,Symbool/ISIN,Aantal,Slotkoers,Lokale waarde,Waarde in EUR\n"
    'CASH & CASH FUND & FTX CASH (EUR),,,,EUR 12.34,"12,34"\n'
    'A,NL0000000001,30,"50,00",EUR 1500.00,"1500,00"\nB,US0000000002,-100,"22,00",USD -2200.00,"-2000,00"',
    "a pie": '"Slice","Name","Invested value","Value","Result","Owned quantity"\n'
    '"A","Alpha",1400,1500,100,30\n"B","Beta",-1900,-2000,-100,-100\n"Total","Mine",-500,-500,0,"-"',
    "current value": '"Instrument","Qty.","Avg. cost","LTP","Invested","Cur. val","P&L",""\n'
    '"A",30,40,50,1200,1500,300,""\n"B",-100,20,20,-2000,-2000,0,""',
    "pledged shares": "Symbol,ISIN,Quantity Available,Quantity Long Term,Quantity Pledged (Margin),"
    "Average Price,Previous Closing Price\nA,IN1,20,5,10,41,50\nB,IN2,-100,0,0,19,20",
    "amount is a count": "Instrument,L/S,Currency,Amount,Open price,Current price,Exposure,Symbol\n"
    "Shares (2),,,,,,-500,\nAlpha,Long,USD,30,41,50,1500,A:xnas\nBeta,Short,USD,100,19,20,2000,B:xnys",
    "a count by its cost": "Symbol,Amount,Avg price,Cost\nA,30,41,1230\nB,-100,19,-1900",
    "a fund with a future": """Made-up Index ETF
Fund Holdings as of,"Mar 01, 2024"
Shares Outstanding,"276,000.00"
Stock,"-"
\u00a0
Ticker,Name,Asset Class,Market Value,Weight (%),Notional Value,Quantity,Price,Currency,FX Rate,Market Currency
"A","ALPHA","Equity","1,500.00","90.00","1,500.00","30.00","50.00","USD","1.00","USD"
"XTSLA","BLK CSH FND TREASURY SL AGENCY","Money Market","100.00","6.00","100.00","100.00","1.00","USD","1.00","USD"
"USD","USD CASH","Cash","40.00","2.40","40.00","40.00","100.00","USD","1.00","USD"
"SGAFT","CASH COLLATERAL USD SGAFT","Cash Collateral and Margins","26.00","1.60","26.00","26.00","100.00","USD","1.00","USD"
"B","BETA MAR 24","Futures","0.00","0.00","-2,000.00","-2.00","20.00","USD","1.00","USD"
"-","ESCROW SHARES","Equity","0.00","0.00","0.00","5.00","0.00","USD","1.00","USD"
\u00a0
"The content is owned, or licensed, by someone.
It may change."
""",
    "a fund's own ticker": "Fund Ticker,Holding Ticker,Shares/Par Value,MarketValue,Weight,Name,Date\n"
    'C,A ,30,"1,500.00",42.9,Alpha,03/01/2024\nC,B ,-100,"-2,000.00",-57.1,Beta,03/01/2024',
    "dates and a footer": 'date,fund,company,ticker,cusip,shares,"market value ($)","weight (%)"\n'
    '03/01/2024,C,ALPHA,A,1R1,30,"$1,500.00",42.86%\n03/01/2024,C,BETA,B,2R2,-100,"-$2,000.00",-57.14%\n'
    '03/01/2024,C,GOLDMAN FS TRSY OBLIG INST 468,,X9USDGSFT,"1,200","$1,200.00",0.2%\n'
    '"Investors should read the prospectus, and more."',
    "sectors above their members": "Portfolio,Mine\nAs of,3/1/2024\n\n"
    "Name,Ticker,% Wgt,Mkt Val,Pos,Px Close,Crncy\nMine,,100,-500,,,\nEnergy,,-300,1500,,,\n"
    "Alpha,A US Equity,-300,1500,30,50,USD\nBanks,,400,-2000,,,\nBeta,B UN,400,-2000,-100,20,USD",
    "values in thousands": "NAME OF ISSUER,TITLE OF CLASS,CUSIP,VALUE (x$1000),SHRS OR PRN AMT,PUT/CALL\n"
    "A INC,COM,001,1.5,30,\nB CORP,COM,002,-2,-100,",
    "german": "Depotübersicht vom 01.03.2024, 10:15\n\nStück/Nominale;Bezeichnung;WKN;Aktueller Kurs;"
    "Kaufwert in EUR;Wert in EUR\n30;A;A1;50,00;1.200,00;1.500,00\n-100;B;B2;20,00;-1,00;-2.000,00\n"
    ";Summe;;;;-500,00",
    "french": "Titre;Sens;Quantité;Valorisation\nA;Achat;30;1 500,00 €\nB;Vente;100;2 000,00 €\n"
    "Liquidités;;;10,00 €\nTotal;;;-490,00 €",
    "chinese": "证券代码,方向,证券数量,成本价,最新市值\nA,多,30,41,1500\nB,空,100,19,2000\n合计,,,,3500",
    "no heading over the names": ",shares\nA,30\nB,-100",
    "a header one cell short": "shares\nA,30\nB,-100",
    "lots under their sum": "Ticker,Acquired,Quantity,Value\nA,Various,30,1500\nA,2023-01-02,10,500\n"
    ",2023-02-01,20,1000\nB,2023-01-02,-100,-2000",
    "two rows of headings": ",Bmrk,Port,,\nName,Mkt Val,Mkt Val,Pos\nA,7,1500,30\nB,9,-2000,-100",
    "a sign for the side": "Ticker,Dir,Value\nA,1,1500\nB,-1,2000",
    "abbreviated thousands": "Ticker,Position\nA,$1.5k\nB,-$2K",
    "a ticker in the title": "Fund Name:,Made up\nTicker Symbol:,C\nHoldings:,As of 01-Mar-2024\n"
    "Shares Outstanding:,500\n\nName,Ticker,Market Value\nAlpha,A,1500\nBeta,B,-2000",
    "counts": "Ticker,Shares\nA,30\nB,-100",
    "counts and prices": "Financial Instrument,Qty,Last,Avg Price\nA,15,100,3\nB,-50,40,4",
    "contracts": "Symbol,Contracts,Multiplier\nA,3,10\nB,-2,50",
    "a column for each side": "Ticker,Long MV,Short MV\nA,1500,\nB,,2000",
    "a caption for each side": "Ticker,Amount\nLong positions\nA,1500\nShort positions\nB,2000",
    "a flag for shorts": "Ticker,Amount,Short\nA,1500,FALSE\nB,2000,TRUE",
    "sides under any heading": "Ticker,Position,Value\nA,Long,1500\nB,Short,2000",
    "a tax term is no side": "Ticker,Term,Value\nA,Short,1500\nB,Long,-2000",
    "a rating is no side": "Ticker,Rating,Value\nA,Sell,1500\nB,Buy,-2000",
    "lots on several dates": "Ticker,Purchase date,Value\nA,2023-01-02,500\nA,2023-05-02,1000\nB,2023-01-02,-2000",
    "one date each": "Date,Ticker,Value\n2023-01-02,A,1500\n2023-05-02,B,-2000",
    "newest date first": "As of,Ticker,Value\n13/02/2024,A,1500\n13/02/2024,B,-2000\n"
    "28/01/2024,A,1\n28/01/2024,B,2\n28/01/2024,C,3",
    "closed": "Ticker,Status,Value\nA,Open,1500\nB,Open,-2000\nC,Closed,70",
    "a total of each name": "Account,Ticker,Value\nx,A,500\ny,A,1000\nTotal,A,1500\nx,B,-2000\nTotal,B,-2000",
    "subtotals": "Ticker,Value\nA,1500\nTotal long,1500\nB,-2000\nTotal short,-2000\nNet,-500",
    "an unlabelled total": "Ticker,Value\nA,1500\nB,-2000\n,-500",
    "shares and then funds": "Stock,Shares,Market Value\nA,30,1500\n\nFund,Units,NAV,Value\nB,-100,20,-2000",
    "side by side": "A,B\n1500,-2000",
    "row numbers": ",ticker,usd\n0,A,1500\n1,B,-2000",
    "thousands marks alone": 'name,amount\nA,"1,500"\nB,"-2,000"',
    "a small and a marked amount": 'name,amount\nA,"1,480"\nA,20\nB,"-2,000"',
    "records": json.dumps([{"symbol": "A", "marketValue": 1500}, {"symbol": "B", "marketValue": -2e3}]),
}  # fmt: skip


@pytest.mark.parametrize("name", EXPORTS)
def test_exports(read, name):
    assert sizes(read(EXPORTS[name])) == BOOK


@pytest.mark.parametrize("name", [name for name in EXPORTS if name != "side by side"])
def test_without_prices_the_same_rows_are_positions(read, name):
    with_prices, without = read(EXPORTS[name]), read(EXPORTS[name], series=None)
    assert list(with_prices.lots["series"].isna()) == list(without.lots["series"].isna())


def test_what_was_read_and_left_out_is_said(read):
    found = read(EXPORTS["two accounts"])
    assert found.origin == (
        "Positions: names in 'Symbol', amounts in 'Mkt Val (Market Value)'; cash: 'Cash & Cash "
        "Investments'; totals: 'Account Total'; skipped 4 lines of titles, notes or other tables"
    )
    assert list(found.details["section"]) == ["Individual ...842"] * 2 + ["Roth IRA ...100"] * 2
    found = read(EXPORTS["newest date first"])
    assert "13/02/2024, the last of 2 dates" in found.origin
    assert found.notes == ["Held on 28/01/2024, but not on the last date: 'C'."]


@pytest.mark.parametrize(
    "text",
    [
        "name,share\nA,60%\nB,40%",
        "Ticker,Allocation\nA,0.6\nB,0.4",
        "Ticker,Weight\nA,60\nB,40",
        "Ticker;Gewichtung (%)\nA;60,000\nB;40,000",
        "Name,Ticker,Weight,Shares Held,Local Currency\nAlpha,A,60.0,3,USD\nBeta,B,40.0,5,USD",
        ",% Wgt (P),% Wgt (B),% Wgt (+/-)\nMine,100,100,0\nA,60,50,10\nB,40,30,10\nC,,20,-20",
        "Ticker,Portfolio %\nA,60\nB,40",
        "Ticker,% of Net Assets,Return %\nA,60,1\nB,40,2",
    ],
)
def test_weights(read, text):
    found = read(text)
    assert (found.unit, sizes(found)) == ("weights", {"A": 0.6, "B": 0.4})


@pytest.mark.parametrize(
    ("text", "context", "expected", "words"),
    [
        ("Ticker,Position\nA,30", {}, 30, "--quantity-column Position"),
        ("Ticker,Holding\nA,30", {}, 30, "--quantity-column Holding"),
        ("Ticker,Amount,Price\nA,30,50", {}, 30, "--quantity-column Amount"),
        ("Ticker,Position,Last\nA,30,49", {}, 1470, "read as a count"),
        ("Desk,Stock,Holding\nx,A,30", {}, 1500, "--amount-column Holding"),
        ("Coin,Amount\nA,0.25", {}, 0.25, "--quantity-column Amount"),
        ("Ticker,Qty,Price,Value\nA,30,50,150", {}, 150, "far less than its count"),
        ("Ticker,Weight (%)\nA,1", {}, 1, "0.5 is read as 50%"),
        ("Ticker,Mix\nA,60\nA,40", {"notional": 1e6}, 1, "read as weights"),
        ("Ticker,Shares,Price\nA,2,5000", {}, 1e4, "the last close of A is 50"),
    ],
)
def test_a_guess_comes_with_a_warning(read, text, context, expected, words):
    with pytest.warns(DataWarning, match=words):
        assert sizes(read(text, **context)) == {"A": expected}


def test_options_choose_the_columns(read):
    text = "Old,New,Value,Position\nB,A,7,30"
    assert sizes(read(text, choice=ColumnChoice("new", quantity="Position"))) == {"A": 1500}
    assert sizes(read(text, choice=ColumnChoice("1", amount="Position"))) == {"B": 30}
    with pytest.raises(InputError, match=r"--amount-column\) one of: 'Value', 'Position'"):
        read(text, choice=ColumnChoice(amount="MV"))


@pytest.mark.parametrize(
    ("text", "currencies", "priced_in"),
    [
        ("Symbol,Currency,Value\nA,CAD,$5\nB,USD,$6", "CAD USD", "CAD USD"),
        ("Symbol,Value\nA,€5\nB,6 CHF", "EUR CHF", " "),
        ("Symbol,Ccy,Value,Value (USD)\nA,JPY,750,5\nB,USD,6,6", "USD USD", "JPY USD"),
        ("Symbol,Ccy,Value $\nA,JPY,5\nB,USD,6", "$ $", "JPY USD"),
        ("Symbol,Ccy,Qty,Price,Value\nA,JPY,3,250,5\nB,USD,3,2,6", "USD USD", "JPY USD"),
        ("Symbol,Ccy,Qty,Price,Value\nA,JPY,3,250,750\nB,USD,3,2,6", "JPY USD", "JPY USD"),
        ("Symbol,Value,Weight,Market Currency\nA,40,40,JPY\nB,60,60,CHF", " ", "JPY CHF"),
        ("Symbol,Value,Weight,Currency\nA,6000,40,JPY\nB,60,60,USD", "JPY USD", "JPY USD"),
        ("Symbol,Ccy,Qty,Price,Value\nVOD.L,GBp,10,70,7\nB,GBP,3,2,6", "GBP GBP", "GBX GBP"),
        ("Symbol,Ccy,Qty,Price,Value\nVOD.L,GBX,10,70,700\nB,GBP,3,2,6", "GBX GBP", "GBX GBP"),
        ("Product,Amount,Closing,Local value,,Value in EUR\nA,2,50,USD,100,90", "EUR", "USD"),
        ("Symbol,Shares,Value\n7203.T,100,251000\nA,5,250", "JPY USD", " "),
        ("Symbol,Shares,Value\n7203.T,100,1700\nA,5,250", " ", " "),
        ("Symbol,Shares,Value,Ccy\n7203.T,100,1700,JPY\nA,5,250,USD", "USD USD", "JPY USD"),
        ("Symbol,Shares\n7203.T,100\nA,5", "JPY USD", " "),
    ],
)
def test_the_currencies_of_amounts_and_of_prices(read, text, currencies, priced_in):
    lots = read(text).lots
    assert (" ".join(lots["currency"]), " ".join(lots["priced_in"])) == (currencies, priced_in)


@pytest.mark.parametrize(
    ("label", "name"),
    [
        *[
            (label, "BRK-B")
            for label in ("BRK.B", "BRK B", "BRKB", "BRK/B US Equity", "NYSE:BRK.B")
        ],
        *[("7203", "7203.T"), ("7203 JT", "7203.T"), ("700", "0700.HK"), ("VOD LN", "VOD.L")],
        *[("SPX Index", "^GSPC"), ("A_US_EQ", "A"), ("COST.O", "COST")],
    ],
)
def test_another_vendors_spelling_is_accepted_and_named(read, label, name):
    found = read(f"Symbol,Value\n{label},5\nNA,1\ncost,2")
    assert found.lots["series"].tolist() == [name, "NA", "COST"]
    assert found.notes == [f"Names matched in another spelling: {label} is {name}."]


@pytest.mark.parametrize(
    "rows",
    [
        "A,n/a\nB,1\nC,2",
        "A,\nB,1\nC,2",
        "A,#VALUE!\nB,1\nC,2",
        "X,\nB,1\nC,2",
        "COST,#VALUE!\nB,1\nC,2",
        "A,1\nB,\nC,2",
        "A,1\nB,2\nC,",
        "A,1\nB,2\nC,lots",
        "A,1\nB,2\nC",
        "A,1\n,2",
        "A,1\nB,2\nX,3",
        "A,1\nB,2\nTotal SA,5",
        "A,1\nTotal Stock Market,1",
        "X,1\nA,1\nY,2\nB,1\nC,1",
        "A,1\nB,2\nPacer Cash Cows,5",
        "A,1\nBRK.A,2",
        "A,1\nB Inc,\nC,2",
        "A,1\nVOD US,2",
        "A,1,500\nB,2",
        "A,1e308\nB,2",
    ],
)
@pytest.mark.parametrize("header", ["name,amount\n", ""])
def test_no_position_is_passed_over(read, header, rows):
    with pytest.raises(InputError):
        read(f"{header}{rows}\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Symbol,Value\nA,10\nB,20\nTotal,50", "a total of 50.00, but the positions add up to 30"),
        ("Symbol,Side,Value\nA,Long,-10", "'Long' in column 'Side', but a negative size"),
        ("Symbol,Side,Value\nA,Long,10\nB,Hedge,5", "leaves the side unclear"),
        ("Symbol,Put/Call,Value\nA,,10\nB,Put,5", "an option does not move"),
        ("Symbol,Qty,Value\nA,1,50\nB,-2,0", "such as a future's notional"),
        ("Symbol,Value,Notional\nA,5,5\nESH4,0,-70", "No series matches the position 'ESH4'"),
        ("Symbol,Trade,Value\nA,Buy,5\nB,Sell,7", "leaves the side unclear"),
        ("Symbol,Position,Price\nA,1500.25,50", "--quantity-column"),
        ("Amounts in $ millions\nSymbol,Value\nA,5", "--amount-column Value"),
        ("Symbol,Underlying,Notional\nESH4,SPX,-70", "--name-column Underlying"),
        ("Symbol,Value\nA,1\n\nTicker,Market Value\nX,2", "No series matches the position 'X'"),
        (
            "Name,Type,Class,Value\nA,x,y,1\nBeta,Stock,Equity,\nC,x,y,2",
            "Line 3 lacks a name or an amount",
        ),
        ("Symbol,Contracts\nA,3", "Add a column named Multiplier"),
        ("Symbol,Shares,Value\nA,3000,150\nB,1000,20", "seems to be in thousands"),
        ("Symbol,Action,Quantity,Price\nA,Buy,3,50", "a list of trades"),
        ("Symbol,Value,Type\nA,3,Cash\nX,5,Cash", "No series matches the position 'X'"),
        ("Symbol,Fund 1,Fund 2\nA,3,4\nB,5,9", "--amount-column"),
        ("Symbol,Value 2023,Value 2024\nA,3,4\nB,5,9", "--amount-column"),
        ("Symbol,Price\nA,50", "unclear which column"),
        ("Symbol,Value\nA.PA,3\nA.MC,5", "on different exchanges"),
        ("Symbol;Stück\nA;1.500", "decimals or thousands"),
        ("Date,Symbol,Value\n2024-01-02,A,1\n2024-01-03,B,1\n2024-01-04,A,1", "'Purchase date'"),
        ("Date,Symbol,Value\n01/02/2024,A,1\n02/01/2024,A,2", "unclear which is the last"),
        ("As of 2024-01-02\nSymbol,Value\nA,1\nAs of 2024-01-03\nSymbol,Value\nA,2", "one date"),
        ("Symbol,Value\nA,1\n\nTicker,Market Value\nA,2", "both list positions"),
        ("", "."),
        ("Symbol,Value\n", "Found no positions"),
    ],
)
def test_a_doubt_that_changes_the_book_is_refused_by_name(read, text, words):
    with pytest.raises(InputError, match=words) as caught:
        read(text)
    assert not re.search("--(decimal|separator|header-line|date-order)", str(caught.value))


def test_codes_stay_text_and_percentages_are_weights(read):
    found = read("name,share\n000001,60%\n7203,40%\n", series=SeriesNames(["000001", "7203"]))
    assert (found.unit, sizes(found)) == ("weights", {"000001": 0.6, "7203": 0.4})


def test_counts_without_prices_are_no_amounts(read):
    with pytest.raises(InputError, match="counts securities"):
        read("name,shares\nA,10\nB,20\n", last_close=lambda name: None)


def test_a_workbook_gives_its_sheet_of_positions_or_asks(tmp_path):
    book = openpyxl.Workbook()
    for day in range(1, 6):
        book.active.append([f"2024-01-0{day}", 50.5])
    for name, amount in (("Mine", 1.234), ("Yours", 7)):
        sheet = book.create_sheet(name)
        for row in (["Holdings"], [], [None, "Ticker", "Value"], [None, 7203, amount]):
            sheet.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    assert sizes(read_positions(tmp_path / "Mine.xlsx", CONTEXT)) == {"7203.T": 1.234}
    with pytest.raises(InputError, match=r"--positions-sheet\) one of: 'Mine', 'Yours'"):
        read_positions(tmp_path / "Yours.xlsx", CONTEXT)
    chosen = CONTEXT._replace(choice=ColumnChoice(sheet="yours"))
    assert sizes(read_positions(tmp_path / "Yours.xlsx", chosen)) == {"7203.T": 7}


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"ticker": ["A", "B"], "weight": [0.625, -0.375]}),
        pd.DataFrame({"w": [0.625, -0.375]}, ["A", "B"]),
        pd.Series({"A": 0.625, "B": -0.375}).to_frame(),
        pd.DataFrame({"A": [0.625], "B": [-0.375]}),
        pd.DataFrame({"A": [0.625], "B": [-0.375]}, pd.to_datetime(["2024-01-02"])),
    ],
)
def test_frames_of_weights(frame):
    found = read_positions(frame, CONTEXT._replace(weights=True))
    assert (found.unit, sizes(found)) == ("weights", {"A": 0.625, "B": -0.375})
