"""Results for a terminal: tables, and what a forecast or a backtest means in sentences."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.data.calendar import describe_horizon
from bayesvar.data.units import Units, units_of
from bayesvar.export import plain_value
from bayesvar.text import listing, printable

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


def loss_text(var: float, units: Units, sign: int) -> str:
    """A VaR or ES as a share of the position, or else in its own units."""
    return number(units.loss(var, sign)) + "%" * units.is_share


def units_line(markets: Mapping[Any, pd.Series]) -> str:
    """Name the units of a table's figures."""
    named: dict[str, list[Any]] = {}
    for name, returns in markets.items():
        named.setdefault(units_of(returns).words, []).append(name)
    if len(named) == 1:
        return f"VaR and ES are in {next(iter(named))}."
    groups = (f"in {words} for {listing(names, 3)}" for words, names in named.items())
    return f"VaR and ES are {'; '.join(groups)}."


def forecast_sentence(
    row: Mapping[Any, Any], level: float, returns: pd.Series, calendar: str | None = None
) -> str:
    """Explain one forecast of these returns, as the true share of the position where it can be."""
    series, units = printable(str(row["series"])), units_of(returns)
    subject = f"a {row['position']} position in {series}"
    if row["status"] == "failed":
        return f"The {row['model']} fit for {subject} failed, so there is no forecast."
    sign = position_sign(row["position"])
    var, low, high, es = (
        loss_text(row[name], units, sign) for name in ("var", "var_low", "var_high", "es")
    )
    text = f"Over {describe_horizon(returns.index, row['horizon'], calendar)}, "
    chance = f"has a {100 * row['alpha']:g}% chance of"
    if units.name == "levels":
        move, moving = ("fall", "falling") if sign > 0 else ("rise", "rising")
        text += (
            f"{series} {chance} {moving} by more than {var}, in its own units. "
            f"A {move} is the loss of a {row['position']} position in the level."
        )
    else:
        move = "loss"
        base = " (in the units of the returns)" if units.name is None else ""
        text += f"{subject} {chance} losing more than {var}{base}."
    if pd.notna(row["es"]):
        text += f" Beyond that, the expected {move} is {'about ' * units.is_log}{es}."
    if pd.notna(row["var_low"]):
        text += f" With {100 * level:g}% probability this VaR lies between {low} and {high}."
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
