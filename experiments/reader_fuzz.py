"""Fuzz the reader: any input must give sound returns or an InputError.

Needs `pip install atheris`. Run: python -m experiments.reader_fuzz FOLDER -max_total_time=600
FOLDER collects the corpus, and starts with one small file of each form.
"""

import contextlib
import gzip
import io
import sys
import warnings
import zipfile
from pathlib import Path
from typing import Any

import atheris
import numpy as np
import pandas as pd

with atheris.instrument_imports(include=["bayesvar.data"]):
    from bayesvar.data import read_forecasts, read_markets, read_returns
    from bayesvar.errors import DataWarning, InputError

# An input's first byte picks the options, and its second the function.
OPTIONS: list[dict[str, Any]] = [
    *[{}] * 6,
    {"date_order": "dmy", "decimal": ","},
    {"date_order": "ymd", "duplicates": "last"},
    {"header_line": 0},
    {"header_line": 2},
    {"timezone": "Asia/Tokyo"},
    {"separator": "space"},
    {"date_column": "1", "series_column": "2"},
    {"encoding": "utf-16"},
]
TEXTS = [
    "date,close\n2024-01-12,998.5\n2024-01-15,null\n2024-01-16,1010\n2024-01-16,1010\n",
    'Title\n\n"Datum";"Schluss";"Var%"\n15.01.24;"1.002,25 €";(1,5%)\n12.01.24;998,5 €;2%\nEnd\n',
    "Price,Close,Close\nTicker,A,B\nDate,,\n2024-01-12T00:00Z,1,2\n2024-01-15T09:00+09:00,1.1,\n",
    "permno,date,ret\n1,20240112,C\n1,20240115,-0.01\n2,20240112,-99\n2,20240115,0.02\n",
    "2024.01.12,00:00,9,11,8,10,7\n2024.01.15,4:00 PM,10,12,9,11,90\n",
    "Date\tA\t\tDate\tB\nJan 12, 2024\t1\t\t12-Jan-24\t2\nJan 15, 2024\t2\t\t16-Jan-24\t3\n",
    "unix,close\n1705017600,1\n1705276800000,2\n1705363200,3\n",
    "Year Month Day Close\n2024 1 12 1\n2024 1 15 2\n",
    "date,model,alpha,return,var,es\n1/13/2024,a,0.01,-1,2,3\n1/13/2024,b,1%,-1,2,\n",
    ",x\n0,0.5\n1,-0.25\n2,0.1\n",
]
# Random bytes seldom spell a table, so an input that begins with \x01 picks whole cells.
CELLS = [
    *("date", "Date", "time", "close", "Adj Close", "Open", "ret", "var", "ticker", "A", "B Close"),
    *("year", "month", "day", "alpha", "Currency", "", "", "", "null", "#", "1", "2", "0", "-1.5"),
    *("1.234", '"1,5"', "2%", "$3", "1e99", "-99", "2024", "45303", "1705017600", "20240115"),
    *("2024-01-12", "2024-01-15", "2024-01-16 23:00Z", "1/2/24", "13.01.2024", "3-Jan-24", "9:30"),
]
PIECES = [cell + end for cell in CELLS for end in (",", ",", "\n")]


def workbook(sheet: bytes) -> bytes:
    """A small workbook, with this XML for its sheet."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as old, zipfile.ZipFile(stream, "w") as new:
        for name in old.namelist():
            new.writestr(name, sheet if "sheet1" in name else old.read(name))
    return stream.getvalue()


def _saved(method: str) -> bytes:
    frame = pd.DataFrame({"close": [1.5, 1.6, 1.4]}, pd.bdate_range("2024-01-12", periods=3))
    getattr(frame, method)(stream := io.BytesIO())
    return stream.getvalue()


WORKBOOK = _saved("to_excel")


def check(data: bytes) -> None:
    """Read one input. Checksums would stop mutated sheets early, so those are zipped here."""
    if len(data) < 2:
        return
    options, content = OPTIONS[data[0] % len(OPTIONS)], data[2:]
    if content.startswith(b"<worksheet"):
        content = workbook(content)
    elif content.startswith(b"\x01"):
        content = "".join(PIECES[byte % len(PIECES)] for byte in content[1:]).encode()
    source = io.BytesIO(content)
    with contextlib.suppress(InputError):
        match data[1] % 4:
            case 0:
                returns = read_returns(source, **options)
            case 1:
                returns = read_returns(source, column="2", kind="returns", **options)
            case 2:
                returns = read_markets(source, **options).iloc[:, 0].dropna()
            case _:
                assert np.isfinite(read_forecasts(source, **options)["return"]).all()
                return
        assert len(returns) > 0
        assert np.isfinite(returns).all()
        assert returns.index.is_monotonic_increasing
        assert returns.index.is_unique


def main() -> None:
    """Seed the corpus and hand over to libFuzzer."""
    corpus = Path(sys.argv[1])
    corpus.mkdir(exist_ok=True)
    sheet = zipfile.ZipFile(io.BytesIO(WORKBOOK)).read("xl/worksheets/sheet1.xml")
    seeds = [text.encode() for text in TEXTS]
    seeds += [gzip.compress(seeds[0]), TEXTS[1].encode("utf-16"), TEXTS[1].encode("cp1252")]
    seeds += [WORKBOOK, sheet, _saved("to_parquet")]
    table = ["date,", "close\n", "2024-01-12,", "1\n", "2024-01-15,", "2\n"]
    seeds += [bytes([1, *map(PIECES.index, table)])]
    for number, seed in enumerate(seeds):
        for function in range(4):
            (corpus / f"seed-{number}-{function}").write_bytes(bytes([0, function]) + seed)
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", DataWarning)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
