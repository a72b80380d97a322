"""What a forecast or a row of scores means, in sentences."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesvar.checks import position_sign
from bayesvar.data.calendar import describe_horizon
from bayesvar.data.units import Units, units_of
from bayesvar.text import listing, number, printable

# The size of the tests. Their finite-sample p-values decide, since a few hits make the
# asymptotic ones unreliable.
SIZE = 0.05
TESTS = {"uc_p_exact": "Kupiec", "cc_p_exact": "Christoffersen", "dq_p_mc": "DQ"}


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
