"""Frames as JSON, CSV and terminal tables."""

import json
import math
import sys
from collections.abc import Mapping
from typing import Any, TextIO

import pandas as pd

from bayesvar.report.text import printable

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_records(frame: pd.DataFrame, format: str, stream: TextIO | None = None) -> None:
    """Write "json" (a list of records, with null for NaN) or "csv", at full precision."""
    stream = stream or sys.stdout
    if format == "json":
        records = [{k: _plain(v) for k, v in row.items()} for row in frame.to_dict("records")]
        stream.write(json.dumps(records, indent=2, allow_nan=False) + "\n")
        return
    safe = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = frame[name].astype(object).map(_inert)
    safe.to_csv(stream, index=False, lineterminator="\n")


def show_table(frame: pd.DataFrame, headings: Mapping[str, str] | None = None) -> None:
    """Print the columns named in `headings`, or all, leaving out those that are wholly NaN.

    A narrow terminal gets long lines rather than numbers with digits cut off.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    headings = headings or {name: name for name in frame.columns}
    names = [name for name in headings if name in frame and frame[name].notna().any()]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in names:
        numeric = pd.api.types.is_numeric_dtype(frame[name])
        table.add_column(Text(headings[name]), justify="right" if numeric else "left")
    for row in frame[names].itertuples(index=False):
        table.add_row(*(Text(_cell(n, value)) for n, value in zip(names, row, strict=True)))
    Console(highlight=False, width=10_000).print(table)


def number(value: float) -> str:
    """Four significant digits, with no exponent for the sizes that money comes in."""
    if not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"


def _cell(name: str, value: Any) -> str:
    value = _plain(value)
    if not isinstance(value, float):
        return "-" if value is None else printable(str(value))
    if "p" in name.split("_"):
        return "<0.001" if value < 0.0005 else f"{value:.3f}"
    return {"alpha": "{:g}".format, "ratio": "{:.2f}".format}.get(name, number)(value)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat() if value == value.normalize() else value.isoformat()
    value = value.item() if hasattr(value, "item") else value
    missing = value is pd.NaT or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def _inert(value: Any) -> Any:
    value = _plain(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value
