"""Find the rows that add up others, and check the positions against them."""

import re

import numpy as np
import pandas as pd

from bayesvar.data.currency_codes import currency_code
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.money import priced_in
from bayesvar.data.reader.positions.valuation import Sizes
from bayesvar.data.reader.positions.words import COUNT_ROLES, has_word, is_word, looks_like_ticker
from bayesvar.data.reader.tables.vocabulary import key
from bayesvar.errors import InputError

# Shares of the gross sum. A total may include accrued income; a row with no label must fit closely.
TOLERANCE, CLOSE = 0.01, 5e-4


def total_rows(
    fields: Fields,
    labels: np.ndarray,
    held: np.ndarray,
    cash: np.ndarray,
    sizes: Sizes,
    flipped: np.ndarray,
) -> np.ndarray:
    """The totals, subtotals and headings of groups. A plain total that does not fit is an error.

    Args:
        labels: each row's name.
        held, cash: the rows that have a series, and those that are cash.
        flipped: the short positions whose size is written without a sign.
    """
    # A total adds up the column as written: a future's margin, and a count rather than its value.
    written = fields.numbers(sizes.column).values * np.where(flipped, -1, 1)
    unknown = ~held & ~cash & ~np.isnan(written)
    plain = _called_totals(fields, labels, held) & ~cash
    unknown &= ~plain
    if not (plain | unknown).any():
        return plain
    named = unknown & _called_subtotals(fields, labels)
    unnamed = unknown & (
        _lack_details(fields, labels, held) | _is_outline(fields, unknown, held | cash)
    )
    tickers = [fields.labels(column) for column in fields.having("symbol")] or [labels]
    unnamed &= ~(
        np.array([looks_like_ticker(label) for label in labels]) & (labels == tickers).any(axis=0)
    )
    # Nameless rows below the last total may break it down by currency.
    at_end = np.logical_or.accumulate(plain & (np.cumsum(held) == held.sum()))
    parts = unknown & at_end & (labels == "") & np.isnan(fields.evidence(*COUNT_ROLES))
    parts[parts] = [any(map(currency_code, cells)) for cells in fields.cells[parts]]
    possible = plain | named | unnamed
    sums = _Sums(fields, np.where(possible, 0, np.nan_to_num(written)), cash, possible)
    currencies = priced_in(fields) if fields.having("rate_to_base") else sizes.currencies
    of_positions = {*currencies[~possible]} - {""}
    totals, misfits = plain | parts, []
    for row in np.flatnonzero(possible & ~np.isnan(written)).tolist():
        labelled = bool(plain[row] or named[row])
        converted = len(of_positions | ({currencies[row]} - {""})) > 1
        if sums.fit(row, written[row], labelled) or (labelled and converted):
            totals[row] = True
        elif plain[row]:
            misfits.append(row)
    # Names without a series are the better complaint.
    if misfits and not (unknown & ~totals).any() and not fields.meaning(sizes.column).side:
        raise InputError(
            f"{fields.table.place(misfits[0]).capitalize()} gives a total of "
            f"{written[misfits[0]]:,.2f}, but the positions add up to {sums.whole:,.2f}. Restore "
            "any missing row, or delete the total."
        )
    return totals


def _called_totals(fields: Fields, labels: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Rows with a cell that says nothing but "Total" or the like."""
    found = np.zeros(len(fields), bool)
    repeated = pd.Series(labels).duplicated(keep=False).to_numpy()
    for cells in fields.cells.T:
        kinds = {*cells[~held | repeated]}
        marked = np.isin(cells, [kind for kind in kinds if is_word(kind, "total", "whole_total")])
        # A series' own total over several accounts is no further position.
        found |= marked & (~held | (repeated & ~marked.all()))
    return found


def _called_subtotals(fields: Fields, labels: np.ndarray) -> np.ndarray:
    """Rows such as "Total Europe" or "Bonds". "Total SA" is a company, as nothing here is SA."""
    texts = [column for column in fields.columns if column not in fields.numeric]
    groups = {key(cell) for column in texts for cell in {*fields.text(column)}}
    groups |= {key(caption) for caption in {*fields.captions}}

    def is_subtotal(cell: str) -> bool:
        rest = "".join(w for w in re.findall(r"[^\W_]+", cell[:200]) if not is_word(w, "total"))
        in_file = has_word(cell, "total") and key(rest) in groups
        return in_file or is_word(rest, "group", "long", "short_caption", "cash")

    found = np.array([is_subtotal(label) for label in labels])
    for column in texts:
        found |= (labels == "") & np.array([has_word(c, "total") for c in fields.text(column)])
    return found


def _lack_details(fields: Fields, labels: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Rows without a count, price or name that every position has."""
    lacking = labels == ""
    for column in fields.having("count", "unclear", "quote", "price", "symbol", "name"):
        blank = fields.text(column) == ""
        lacking |= blank & (held.any() and not blank[held].any())
    return lacking


def _is_outline(fields: Fields, unknown: np.ndarray, known: np.ndarray) -> bool:
    """Whether the rows of `unknown` name could head groups of `known` ones, as sectors do."""
    heads = np.flatnonzero(unknown)
    grouped = bool((known[1:] & known[:-1]).any())
    whole_first = np.isclose(fields.evidence("weight")[0], 100)
    return len(heads) >= (1 if whole_first else 2) and grouped and bool(heads[0] < known.argmax())


class _Sums:
    """The sums that a total may be: of a run of rows beside it, of a side, or of a group.

    Each is taken in three ways: net, net without cash, and gross.
    """

    def __init__(
        self, fields: Fields, values: np.ndarray, cash: np.ndarray, totals: np.ndarray
    ) -> None:
        self.whole = float(values.sum())
        captions = np.array(fields.captions, object)
        changes = np.flatnonzero(captions[1:] != captions[:-1]) + 1
        self.edges = np.r_[0, np.flatnonzero(totals), changes, len(values)]
        ways = pd.DataFrame(np.c_[values, np.where(cash, 0, values), np.abs(values)])
        self.running = np.r_[np.zeros((1, 3)), ways.cumsum()]
        groups = [np.sign(values), cash, np.zeros(len(values))]
        groups += [fields.text(column) for column in fields.columns if column not in fields.numeric]
        self.grouped = np.concatenate([ways.groupby(group).sum() for group in groups])

    def fit(self, row: int, total: float, labelled: bool) -> bool:
        """Whether any of the sums is this total, but for its sign."""
        sums = self.running[self.edges] - self.running[row]
        sums = np.abs(np.r_[sums, self.grouped] if labelled else sums)
        room = (TOLERANCE if labelled else CLOSE) * sums[:, 2:]
        return bool((np.abs(sums - abs(total)) <= room).any())
