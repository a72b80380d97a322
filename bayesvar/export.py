"""Frames as JSON or CSV."""

import json
import math
import sys
from typing import Any, TextIO

import pandas as pd

from bayesvar.text import printable

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_records(frame: pd.DataFrame, format: str, stream: TextIO | None = None) -> None:
    """Write "json" (a list of records, with null for NaN) or "csv", at full precision."""
    stream = stream or sys.stdout
    if format == "json":
        records = [{k: plain_value(v) for k, v in row.items()} for row in frame.to_dict("records")]
        stream.write(json.dumps(records, indent=2, allow_nan=False) + "\n")
        return
    safe, on_terminal = frame.copy(), stream.isatty()
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        safe[name] = frame[name].astype(object).map(lambda x: _inert(x, on_terminal))
    safe.to_csv(stream, index=False, lineterminator="\n")


def plain_value(value: Any) -> Any:
    if isinstance(value, pd.Timestamp):
        return value.date().isoformat() if value == value.normalize() else value.isoformat()
    value = value.item() if hasattr(value, "item") else value
    missing = value is pd.NaT or (isinstance(value, float) and not math.isfinite(value))
    return None if missing else value


def _inert(value: Any, on_terminal: bool) -> Any:
    value = plain_value(value)
    if not isinstance(value, str):
        return value
    value = f"'{value}" if value.startswith(_FORMULA) else value
    return printable(value) if on_terminal else value
