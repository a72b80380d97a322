"""Small files that unpack to something huge, and wide files of which little is needed."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bayesvar as bv
from bayesvar.data.reader.options import LIMITS

ROWS = 2000
FRAME = pd.DataFrame({"date": pd.bdate_range("2010-01-04", periods=ROWS)})
FRAME["close"] = 100 + np.sin(np.arange(ROWS) / 9)
EXPECTED = 100 * np.diff(np.log(FRAME["close"]))


def parquet(table, **options):
    pq.write_table(table, stream := io.BytesIO(), **options)
    return stream.getvalue()


def repeated(length):
    return pa.DictionaryArray.from_arrays(np.zeros(ROWS, np.int32), ["x" * length])


def test_a_long_text_repeated_through_a_dictionary_is_never_unpacked():
    table = pa.table(FRAME).append_column("note", repeated(2_000_000))  # 4 GB
    content = parquet(table, store_schema=False)
    with pytest.raises(bv.InputError, match="Too large: with column 'note'"):
        bv.read_returns(io.BytesIO(content))
    np.testing.assert_allclose(bv.read_returns(io.BytesIO(content), "close"), EXPECTED)
    with pytest.raises(bv.InputError, match="Too large"):
        bv.read_returns(io.BytesIO(content), "note")


@pytest.mark.parametrize("form", ["prefixes", "lists", "fixed"])
def test_other_ways_of_repeating_text_are_measured_too(monkeypatch, form):
    text = repeated(1000).cast(pa.string())
    options = {"use_dictionary": False, "column_encoding": {"note": "DELTA_BYTE_ARRAY"}}
    note = {
        "prefixes": text,
        "lists": pa.ListArray.from_arrays(np.arange(ROWS + 1), text),
        "fixed": text.cast(pa.binary()).cast(pa.binary(1000)),
    }[form]
    table = pa.table(FRAME).append_column("note", note)
    content = parquet(table, **(options if form == "prefixes" else {}))
    assert len(bv.read_returns(io.BytesIO(content))) == ROWS - 1
    monkeypatch.setitem(LIMITS, "bytes", 500_000)
    with pytest.raises(bv.InputError, match="Too large: with column 'note'"):
        bv.read_returns(io.BytesIO(content))


def test_only_the_columns_that_are_read_count(monkeypatch):
    wide = pd.DataFrame({f"S{n}": FRAME["close"] for n in range(20)}).set_axis(FRAME["date"])
    content = parquet(pa.table(wide))
    monkeypatch.setitem(LIMITS, "cells", 5 * ROWS)
    np.testing.assert_allclose(bv.read_returns(io.BytesIO(content), "S7"), EXPECTED)
    with pytest.raises(bv.InputError, match="Too large"):
        bv.read_markets(io.BytesIO(content))


def test_a_long_shared_string_in_a_workbook_is_refused_before_it_is_copied():
    openpyxl.Workbook().save(empty := io.BytesIO())
    cells = "".join(f'<row><c r="A{n}" t="s"><v>0</v></c></row>' for n in range(1, ROWS))
    parts = {
        "xl/worksheets/sheet1.xml": f"<worksheet><sheetData>{cells}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 300_000}</t></si></sst>",
    }
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(stream := io.BytesIO(), "w") as new:
        for name, content in ({name: old.read(name) for name in old.namelist()} | parts).items():
            new.writestr(name, content)
    with pytest.raises(bv.InputError, match="Too large"):
        bv.read_returns(io.BytesIO(stream.getvalue()))
