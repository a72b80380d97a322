"""Whether each position is long or short, by every column that can say so."""

import re

import numpy as np
import pandas as pd

from bayesvar.data.reader.positions.captions import said_above
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.words import (
    COUNT_ROLES,
    NAME_ROLES,
    SIZE_ROLES,
    is_word,
    meaning,
    side_named,
)
from bayesvar.data.reader.tables.table import Column
from bayesvar.errors import InputError

_SIGNS = {"1": 1, "+1": 1, "+": 1, "1.0": 1, "-1": -1, "-1.0": -1}
_MARKED_NUMBER = re.compile(r"[\d.,' ]+\(?([A-Za-z]+)\)?")


def signed(fields: Fields, names: Column, sizes: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The sizes, negative wherever a side, a count or a caption says that a position is short.

    Only the rows in `held` must make sense.
    """
    negative = sizes < 0
    # Where the book's net value is negative, so are the weights of its longs.
    weights = [] if (negative & held).any() else [("weight",)]
    for roles in (COUNT_ROLES, ("unclear",), ("amount",), *weights):
        if not any(fields.meaning(column).side for column in fields.having(*roles)):
            negative |= fields.evidence(*roles) < 0
    if not fields.having(*COUNT_ROLES):  # with a count, it could be an inverse fund held long
        negative |= np.isclose(fields.evidence("notional"), -sizes) & (sizes > 0)
    short = negative | _under_short_heading(fields, names, held) | _counted_as_short(fields)
    for column in fields.columns:
        sides = _sides(fields, column, held, negative)
        if (wrong := (sides > 0) & negative & held).any():
            raise InputError(
                f"{fields.table.cite(column, int(wrong.argmax()))}, but a negative size. Make the "
                "two agree."
            )
        short |= sides < 0
    return np.where(short, -np.abs(sizes), sizes)


def _under_short_heading(fields: Fields, names: Column, held: np.ndarray) -> np.ndarray:
    """Rows below a caption, a heading of the names or a row of sums that says they are short."""
    labels = fields.labels(names)
    heads = np.array([side_named(label) for label in np.where(held, "", labels)], object)
    # Sums that stand below their rows say nothing of the next ones.
    if held.any() and heads[: held.argmax()].any():
        return _filled_down(heads) == "short"
    return (said_above(fields, side_named) == "short") | (side_named(names.name) == "short")


def _counted_as_short(fields: Fields) -> np.ndarray:
    """Rows with a count such as "100 S", or with more under "Short qty" than under "Long qty"."""
    net = np.zeros(len(fields))
    columns = {fields.meaning(c).side: c for c in fields.having(*COUNT_ROLES, "unclear")[::-1]}
    # Alone, "Shares short" may be the whole market's short interest.
    if {"long", "short"} <= columns.keys():
        for side, sign in (("long", 1), ("short", -1)):
            net += sign * np.abs(np.nan_to_num(fields.numbers(columns[side]).values))
    short = net < 0
    for column in fields.columns:
        if meaning(column.name, True).role in SIZE_ROLES:
            marks = (_MARKED_NUMBER.fullmatch(cell[:80]) for cell in fields.text(column))
            short |= [bool(mark and mark[1].lower() in ("s", "short")) for mark in marks]
    return short


def _filled_down(cells: np.ndarray) -> np.ndarray:
    return pd.Series(cells, dtype=object).where(cells != "").ffill().fillna("").to_numpy()


def _sides(fields: Fields, column: Column, held: np.ndarray, negative: np.ndarray) -> np.ndarray:
    """1 for long, -1 for short and 0 for unsaid. A column with no sides gives all zeros."""
    role, cells = fields.meaning(column).role, fields.text(column)
    kinds, nothing = {*cells[held]} - {""}, np.zeros(len(cells))
    flag = side_named(column.name.lower().removeprefix("is"))
    if flag and all(is_word(kind, "yes", "no") for kind in kinds):
        answer = "yes" if flag == "short" else "no"
        return -np.array([is_word(cell, answer) for cell in cells], float)
    if role != "side" and (column in fields.numeric or role == "symbol" or _is_term(column)):
        return nothing
    of_kind = {kind: _side(kind) for kind in kinds}
    sides = np.array([of_kind.get(cell, 0) for cell in cells], float)
    spelt_short = [kind for kind in kinds if side_named(kind) == "short"]
    sold = [kind for kind in kinds if is_word(kind, "short") and kind not in spelt_short]
    only_sides = all(of_kind.values())
    # Under another heading, S alone may be small, and Sell an analyst's rating.
    lettered = {*of_kind.values()} == {1, -1} and not sold and role not in NAME_ROLES
    if only_sides and (role == "side" or spelt_short or lettered or (sold and role == "class")):
        return _with_blanks(fields, column, sides, held & ~negative)
    if spelt_short and role == "class":
        return -np.isin(cells, spelt_short).astype(float)
    if role == "side":
        doubtful = (sides == 0) & (cells != "")
    else:
        traded = only_sides and role in ("", "trade")
        doubtful = np.isin(cells, spelt_short + sold * traded) & ~negative
    if (doubtful := doubtful & held).any():
        raise InputError(
            f"{fields.table.cite(column, int(doubtful.argmax()))}, which leaves the side unclear. "
            "Head the column 'Side' and write only Long or Short in it, or delete it."
        )
    return nothing


def _with_blanks(fields: Fields, column: Column, sides: np.ndarray, held: np.ndarray) -> np.ndarray:
    """A pivot table names each side once, and leaves the cells below it blank."""
    cells = fields.text(column)
    above = np.array([_side(cell) for cell in _filled_down(cells)], float)
    blank = held & (cells == "") & (above < 0)
    if not (blank.any() and (sides > 0).any()):  # some mark only their shorts
        return sides
    if (np.diff(sides[sides != 0]) == 0).any():
        raise InputError(
            f"{fields.table.place(int(blank.argmax())).capitalize()} has no side, and follows a "
            "short position. Write Long or Short there."
        )
    return np.where(blank, above, sides)


def _is_term(column: Column) -> bool:
    """Tax lots and bonds are also long or short."""
    return any(word in column.name.lower() for word in ("term", "period", "duration", "maturity"))


def _side(cell: str) -> int:
    long, short = is_word(cell, "long", "long_marks"), is_word(cell, "short", "short_marks")
    named = side_named(cell)
    return _SIGNS.get(cell, int(long or named == "long") - int(short or named == "short"))
