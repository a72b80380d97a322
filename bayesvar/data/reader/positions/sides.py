"""Whether each position is long or short, by every column that can say so."""

import numpy as np

from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.words import COUNT_ROLES, NAME_ROLES, is_word
from bayesvar.data.reader.tables.table import Column
from bayesvar.errors import InputError

_SIGNS = {"1": 1, "+1": 1, "+": 1, "1.0": 1, "-1": -1, "-1.0": -1}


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
    """1 for long, -1 for short and 0 for unsaid. A column with no sides gives all zeros."""
    role, cells = fields.meaning(column).role, fields.text(column)
    kinds, nothing = {*cells[held]} - {""}, np.zeros(len(cells))
    headed_short = is_word(column.name.lower().removeprefix("is"), "short_caption")
    if headed_short and all(is_word(kind, "yes", "no") for kind in kinds):
        return -np.array([is_word(cell, "yes") for cell in cells], float)
    if role != "side" and (column in fields.numeric or role == "symbol" or _is_term(column)):
        return nothing
    of_kind = {kind: _side(kind) for kind in kinds}
    sides = np.array([of_kind.get(cell, 0) for cell in cells], float)
    spelt_short = [kind for kind in kinds if is_word(kind, "short_caption")]
    sold = [kind for kind in kinds if is_word(kind, "short") and kind not in spelt_short]
    only_sides = all(of_kind.values())
    # Under another heading, S alone may be small, and Sell an analyst's rating.
    lettered = {*of_kind.values()} == {1, -1} and not sold and role not in NAME_ROLES
    if only_sides and (role == "side" or spelt_short or lettered or (sold and role == "class")):
        return sides
    if spelt_short and role == "class":
        return -np.isin(cells, spelt_short).astype(float)
    if role == "side":
        doubtful = (sides == 0) & (cells != "")
    else:
        doubtful = np.isin(cells, spelt_short + sold * (only_sides and not role)) & ~negative
    if (doubtful := doubtful & held).any():
        raise InputError(
            f"{fields.table.cite(column, int(doubtful.argmax()))}, which leaves the side unclear. "
            "Head the column 'Side' and write only Long or Short in it, or delete it."
        )
    return nothing


def _is_term(column: Column) -> bool:
    """Tax lots and bonds are also long or short."""
    return any(word in column.name.lower() for word in ("term", "period", "duration", "maturity"))


def _side(cell: str) -> int:
    long, short = is_word(cell, "long", "long_marks"), is_word(cell, "short", "short_marks")
    return _SIGNS.get(cell, int(long) - int(short))
