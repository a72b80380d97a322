"""Whether each position is long or short, by every column that can say so."""

import numpy as np

from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.words import COUNT_ROLES, NAME_ROLES, is_word
from bayesvar.data.reader.tables.table import Column
from bayesvar.errors import InputError

_SIGNS = {"1": 1, "+1": 1, "+": 1, "-1": -1, "-": -1}


def signed(fields: Fields, sizes: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The sizes, negative wherever a side, a count or a caption says that a position is short.

    Only the rows in `held` must make sense.
    """
    negative = sizes < 0
    # Where the book's net value is negative, so are the weights of its longs.
    weights = [] if (negative & held).any() else [("weight",)]
    for roles in (COUNT_ROLES, ("unclear",), ("amount",), *weights):
        if not any(fields.meaning(column).side for column in fields.having(*roles)):
            negative |= fields.evidence(*roles) < 0
    short = negative | np.array([is_word(each, "short_caption") for each in fields.captions])
    for column in fields.columns:
        sides = _sides(fields, column, held, negative)
        if (wrong := (sides > 0) & negative & held).any():
            raise InputError(
                f"{fields.table.cite(column, int(wrong.argmax()))}, but a negative size. Make the "
                "two agree."
            )
        short |= sides < 0
    return np.where(short, -np.abs(sizes), sizes)


def _sides(fields: Fields, column: Column, held: np.ndarray, negative: np.ndarray) -> np.ndarray:
    """1 for long, -1 for short and 0 for unsaid, if this is a column of sides."""
    role, cells = fields.meaning(column).role, fields.cells[:, column.position]
    flag = is_word(column.name.lower().removeprefix("is"), "short_caption")
    flag &= all(is_word(cell, "yes", "no") or not cell for cell in cells[held])
    named = role == "side" or flag
    if not named and (column in fields.numeric or role == "symbol" or _is_term(column)):
        return np.zeros(len(cells))
    words = {cell: _side(cell, flag, named) for cell in set(cells)}
    sides = np.array([words[cell] for cell in cells])
    unread = held & (sides == 0) & (fields.text(column) != "")
    if not unread.any() and (named or role not in NAME_ROLES or (sides[held] != 0).all()):
        spelt = any(is_word(cell, "short") for cell in cells[held])
        # Buy and Sell are also analysts' ratings, and S is also small.
        plain = any(is_word(cell, "short_caption") for cell in cells[held])
        both = {*sides[held]} == {1, -1} and not spelt
        if named or plain or (both and role != "name") or (spelt and role == "class"):
            return sides
    doubtful = unread & named
    doubtful |= held & ~negative & np.array([is_word(cell, "short_caption") for cell in cells])
    if doubtful.any():
        raise InputError(
            f"{fields.table.cite(column, int(doubtful.argmax()))}, which leaves the side unclear. "
            "Write only Long or Short in that column, or delete it and give shorts a minus sign."
        )
    return np.zeros(len(cells))


def _is_term(column: Column) -> bool:
    """Tax lots and bonds are also long or short."""
    return any(word in column.name.lower() for word in ("term", "period", "duration", "maturity"))


def _side(cell: str, flag: bool, named: bool) -> int:
    if flag:
        return -1 if is_word(cell, "yes") else int(is_word(cell, "no"))
    if named and cell in _SIGNS:
        return _SIGNS[cell] if cell != "-" else 0
    return int(is_word(cell, "long", "long_marks")) - int(is_word(cell, "short", "short_marks"))
