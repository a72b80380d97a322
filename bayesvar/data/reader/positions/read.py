"""Read a file of positions: a name and an amount in each row."""

import os
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.reader.open_table import naming, open_table
from bayesvar.data.reader.options import check_options
from bayesvar.data.reader.positions.lots import Context, Positions, make_lots
from bayesvar.data.reader.tables.table import Column, Table
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.data.reader.values.numbers import read_numbers
from bayesvar.errors import InputError
from bayesvar.text import listing, quote

# Headings, best first.
NAMES = ("ticker", "symbol", "series", "name", "holding", "security", "instrument", "asset")
AMOUNTS = ("amount", "market value", "exposure", "notional", "value")
WEIGHTS = ("weight", "weights")
COUNTS = ("quantity", "qty", "shares", "units", "contracts", "lots")
SIDES = ("side", "direction", "long short", "buy sell")
WANTED = "Give two columns: name, and amount in money (negative for a short position)."


def read_positions(source: Any, context: Context) -> Positions:
    """The positions of a file or frame, each matched with its series."""
    sizes = read_sizes(source)
    labels = list(sizes.index)
    series = labels if context.series is None else context.series.find_all(labels)
    unit = "weights" if sizes.name == "weight" or context.weights else "money"
    return Positions(make_lots(labels, series, sizes.to_numpy()), unit)


def read_sizes(path: str | os.PathLike[str]) -> pd.Series:
    """Each name's total. The Series is named "amount" for money, and "weight" for shares of 1.

    No line is ever passed over, since a total without one position would be wrong.
    """
    with naming(path):
        table = open_table(path, check_options({}, None, "auto"))
        if any(fact.topic == "skipped" for fact in table.facts):
            raise InputError(
                f"Only {table.unit}s {table.lines[0]} to {table.lines[-1]} read as positions. Give "
                "every position an amount, and delete any titles and notes."
            )
        names, amounts = _columns(table)
        numbers = read_numbers(table, amounts, np.arange(len(table)), None)
        labels = [name.strip() for name in names.text.to_pylist()]
        if (blank := np.isnan(numbers.values) | [not label for label in labels]).any():
            place = table.place(int(blank.argmax())).capitalize()
            raise InputError(f"{place} lacks a name or an amount. Fill it in, or delete it.")
        if numbers.doubt:
            raise InputError(
                f"The amounts in column {quote(amounts.name)} could have a thousands mark or a "
                "decimal mark. Write them without thousands marks, or with two decimals."
            )
        _check_sides(table, numbers.values)
    percent = numbers.percent or "%" in amounts.name
    kind = "weight" if percent or _named([amounts], WEIGHTS) else "amount"
    values = pd.Series(numbers.values / (100 if percent else 1), labels, name=kind)
    return values.groupby(level=0, sort=False).sum()


def _named(columns: list[Column], headings: tuple[str, ...]) -> list[Column]:
    return [
        column for heading in headings for column in columns if key(column.name) == key(heading)
    ]


def _columns(table: Table) -> tuple[Column, Column]:
    columns = [column for column in table.columns if column.holds != "nothing"]
    texts = [column for column in columns if column.holds == "text"]
    names = (_named(columns, NAMES) or texts or columns)[0]
    numeric = [column for column in columns if column is not names and column.holds == "numbers"]
    found = _named(numeric, AMOUNTS + WEIGHTS) or numeric * (len(numeric) == 1)
    if not found:
        raise InputError(f"Found the columns {listing(c.name for c in columns)}. {WANTED}")
    if _named(found[:1], COUNTS):
        raise InputError(
            f"Column {quote(found[0].name)} counts securities. Multiply it by their prices. "
            + WANTED
        )
    return names, found[0]


def _check_sides(table: Table, amounts: np.ndarray) -> None:
    """A column that calls a position short must not be contradicted by its amount."""
    for column in table.columns:
        words = [word.strip().lower() for word in column.text.to_pylist()]
        short = ("short", "sell", "s") if _named([column], SIDES) else ("short",)
        if (wrong := np.isin(words, short) & (amounts > 0)).any():
            raise InputError(
                f"{table.cite(column, int(wrong.argmax()))}, but a positive amount. Write a "
                "short position's amount with a minus sign."
            )
