"""Find the rows that add up others, and check the positions against them."""

import numpy as np
import pandas as pd

from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.money import priced_in
from bayesvar.data.reader.positions.sizes import Sizes
from bayesvar.data.reader.positions.words import has_word, is_word
from bayesvar.errors import InputError

# Shares of the gross sum. A total may include accrued income; a row with no label must fit closely.
TOLERANCE, CLOSE = 0.01, 5e-4
_MOST_GROUPS = 200  # in a column that subtotals may go by


def total_rows(
    fields: Fields,
    labels: np.ndarray,
    held: np.ndarray,
    cash: np.ndarray,
    sizes: Sizes,
    signed: np.ndarray,
) -> np.ndarray:
    """The totals, subtotals and headings of groups. A plain total that does not fit is an error.

    Args:
        labels: each row's name.
        held, cash: the rows that have a series, and those that are cash.
        sizes, signed: the sizes as they were read, and with the sign of their side.
    """
    plain, hinted = _labelled(fields, labels, held)
    plain, hinted = plain & ~cash, hinted & ~cash
    bare = ~held & ~cash & ((labels == "") | _lacks_what_positions_have(fields, held))
    # A total adds up the column as written: a future's margin, and a count rather than its value.
    size = fields.numbers(sizes.column).values
    sides = np.where(signed * sizes.values < 0, -1, 1)
    unknown = ~held & ~cash & ~np.isnan(size)
    outline = _is_outline(size, unknown & ~plain, held | cash)
    possible = plain | ((hinted | bare | outline) & ~np.isnan(size))
    sums = _Sums(fields, np.where(possible, 0, np.nan_to_num(size * sides)), cash, possible)
    totals, written_in = (
        plain.copy(),
        sizes.currencies if not fields.having("rate_to_base") else priced_in(fields),
    )
    for row in np.flatnonzero(possible & ~np.isnan(size)):
        fits = sums.fit(row, size[row], TOLERANCE if plain[row] or hinted[row] else CLOSE)
        totals[row] |= fits
        currencies = {*written_in[~possible], written_in[row]} - {""}
        if (
            plain[row]
            and not fits
            and len(currencies) < 2
            and not fields.meaning(sizes.column).side
        ):
            if (unknown & ~plain & ~totals).any() and held.any():
                continue  # the names without a series are the better complaint
            raise InputError(
                f"{fields.table.place(row).capitalize()} gives a total of {size[row]:,.2f}, but "
                f"the positions add up to {sums.values.sum():,.2f}. Restore any missing row, or "
                "delete the total."
            )
        totals[row] |= hinted[row] and len(currencies) > 1 and labels[row] == ""
    return totals


def _labelled(
    fields: Fields, labels: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows that are called a total, and rows that only have the word, as "Total SA" does."""
    plain, hinted = np.zeros((2, len(fields)), bool)
    repeated = pd.Series(labels).duplicated(keep=False).to_numpy()
    for column in fields.columns:
        cells = fields.cells[:, column.position]
        kinds = set(cells) if column not in fields.numeric else {*cells[~held]}
        exact = np.isin(cells, [kind for kind in kinds if is_word(kind, "total")])
        whole = np.isin(cells, [kind for kind in kinds if is_word(kind, "whole")])
        among = np.isin(cells, [kind for kind in kinds if has_word(kind, "total")])
        # A series' own total over several accounts is no further position.
        plain |= (exact & (~held | repeated & ~exact.all())) | (whole & among & ~held)
        hinted |= (whole | among) & ~held
    return plain, hinted


def _lacks_what_positions_have(fields: Fields, held: np.ndarray) -> np.ndarray:
    """Rows without a count, price or name that every position has."""
    lacking = np.zeros(len(fields), bool)
    for column in fields.having("count", "unclear", "quote", "price", "symbol", "name"):
        blank = fields.text(column) == ""
        lacking |= blank & (held.any() and not blank[held].any())
    return lacking


def _is_outline(size: np.ndarray, unknown: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`unknown`, if the table opens with such a row and they head groups, as sectors do."""
    heads = np.flatnonzero(unknown)
    grouped = len(heads) > 1 and known.any() and heads[0] < known.argmax()
    return unknown & (grouped and known.sum() > len(heads) - 1 and size[heads].all())


class _Sums:
    """The sums that a total may be: of a run of rows beside it, a side, or a group."""

    def __init__(
        self, fields: Fields, values: np.ndarray, cash: np.ndarray, totals: np.ndarray
    ) -> None:
        self.values = values
        captions = np.array(fields.captions, object)
        changes = np.flatnonzero(captions[1:] != captions[:-1]) + 1
        self.edges = np.unique(np.r_[0, np.flatnonzero(totals), changes, len(values)]).astype(int)
        ways = np.array([values, np.where(cash, 0, values), np.abs(values)])
        self.running = np.c_[np.zeros(3), ways.cumsum(axis=1)]
        groups = [np.sign(values), np.sign(values) * ~cash, cash, np.zeros(len(values))]
        groups += [fields.text(c) for c in fields.columns if c not in fields.numeric]
        frame = pd.DataFrame(ways.T)
        parts = [frame.groupby(group).sum().to_numpy() for group in groups if totals.any()]
        parts = [part for part in parts if len(part) <= _MOST_GROUPS]
        self.grouped = np.concatenate([np.empty((0, 3)), *parts]).T

    def fit(self, row: int, total: float, tolerance: float) -> bool:
        """Whether any of the sums is this total, but for its sign."""
        sums = np.abs(self.running[:, self.edges] - self.running[:, [row]])
        if tolerance == TOLERANCE:
            sums = np.c_[sums, np.abs(self.grouped)]
        return bool((np.abs(sums - abs(total)) <= tolerance * sums[2]).any())
