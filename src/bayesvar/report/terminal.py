"""Results for a terminal: tables, and what a forecast or a backtest means in sentences."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bayesvar.export import plain_value
from bayesvar.text import printable

# The size of the tests. Their finite-sample p-values decide, since a few hits make the
# asymptotic ones unreliable.
SIZE = 0.05
TESTS = {"uc_p_exact": "Kupiec", "cc_p_exact": "Christoffersen", "dq_p_mc": "DQ"}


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
    value = plain_value(value)
    if not isinstance(value, float):
        return "-" if value is None else printable(str(value))
    if "p" in name.split("_"):
        return "<0.001" if value < 0.0005 else f"{value:.3f}"
    return {"alpha": "{:g}".format, "ratio": "{:.2f}".format}.get(name, number)(value)


def conjoined(names: Iterable[Any]) -> str:
    """Such as 'a, b and c'."""
    *first, last = (printable(str(name)) for name in names)
    return f"{', '.join(first)} and {last}" if first else last


def forecast_sentence(row: Mapping[Any, Any], level: float, kind: str, period: str) -> str:
    """Explain one forecast. Returns of the `kind` "prices" are in percent."""
    subject = f"a {row['position']} position in {printable(str(row['series']))}"
    if row["status"] == "failed":
        return f"The {row['model']} fit for {subject} failed, so there is no forecast."
    unit, day = "%" if kind == "prices" else "", row["date"]
    when = f"Over the next {period}"
    if row["horizon"] > 1:
        when = f"Over the next {row['horizon']} {period}s"
    if isinstance(day, pd.Timestamp):
        when += f" (to {day:%Y-%m-%d})"
    text = (
        f"{when}, {subject} has a {100 * row['alpha']:g}% chance of losing more than "
        f"{number(row['var'])}{' (in the units of the returns)' if kind == 'returns' else unit}."
    )
    if pd.notna(row["es"]):
        text += f" If it does, the expected loss is {number(row['es'])}{unit}."
    if pd.notna(row["var_low"]):
        text += (
            f" With {100 * level:g}% probability this VaR lies between "
            f"{number(row['var_low'])}{unit} and {number(row['var_high'])}{unit}."
        )
    return text if row["status"] == "ok" else f"DO NOT RELY ON THIS ({row['status']}). {text}"


def rejections(row: Mapping[Any, Any]) -> list[str]:
    """The tests that reject a row of scores."""
    return [test for figure, test in TESTS.items() if row[figure] < SIZE]


def verdict(row: Mapping[Any, Any]) -> str:
    if not row["days"]:
        return "no forecasts"
    return "fails" if rejections(row) else "passes"


def score_sentence(row: Mapping[Any, Any]) -> str:
    """Explain one row of scores."""
    if not row["days"]:
        return "No day has a forecast."
    text = (
        f"Losses exceeded VaR on {row['hits']} of {row['days']:,} days, where "
        f"{row['alpha'] * row['days']:.4g} were expected."
    )
    failed = rejections(row)
    if failed:
        return f"{text} The forecasts are rejected at the {SIZE:.0%} level by: {', '.join(failed)}."
    return f"{text} No test rejects the forecasts at the {SIZE:.0%} level."
