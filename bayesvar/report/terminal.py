"""Tables for a terminal."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesvar.export import plain_value
from bayesvar.text import number, printable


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


def _cell(name: str, value: Any) -> str:
    value = plain_value(value)
    if not isinstance(value, float):
        return "-" if value is None else printable(str(value))
    if "p" in name.split("_"):
        return "<0.001" if value < 0.0005 else f"{value:.3f}"
    return {"alpha": "{:g}".format, "ratio": "{:.2f}".format}.get(name, number)(value)
