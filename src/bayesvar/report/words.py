"""What a forecast and a backtest mean, in sentences."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bayesvar.report.tables import number
from bayesvar.report.text import printable

# The size of the tests. Their finite-sample p-values decide, since a few hits make the
# asymptotic ones unreliable.
SIZE = 0.05
TESTS = {"uc_p_exact": "Kupiec", "cc_p_exact": "Christoffersen", "dq_p_mc": "DQ"}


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
