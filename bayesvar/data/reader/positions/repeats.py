"""Rows that would count twice, or are no longer held: lots beside their sum, and closed ones."""

from itertools import pairwise

import numpy as np
import pandas as pd

from bayesvar.data.reader.positions.captions import said_above
from bayesvar.data.reader.positions.fields import Fields
from bayesvar.data.reader.positions.words import (
    COUNT_ROLES,
    has_word,
    is_word,
)
from bayesvar.data.reader.tables.cells import is_date


def repeated_rows(fields: Fields, labels: np.ndarray) -> np.ndarray:
    """Tax lots whose sum another row gives, and positions that are marked as closed."""
    repeated = np.array([is_date(label) for label in labels])  # E*Trade names a lot by its date
    repeated &= not repeated[0]
    repeated |= _under_their_sum(fields, labels)
    repeated |= _beside_their_sum(fields, np.where(repeated, "", labels))
    repeated |= _closed_rows(fields) | _listed_again(fields, labels)
    for column in fields.columns:
        if column in fields.numeric:
            continue
        cells = fields.text(column)
        kinds = set(cells)
        lots = np.isin(cells, [kind for kind in kinds if is_word(kind, "lot")])
        if lots.any():
            summed = np.isin(cells, [kind for kind in kinds if is_word(kind, "summary")])
            names = {*labels[summed], *[""] * int(summed.any())}
            repeated |= lots & np.array([label in names for label in labels])
        if fields.meaning(column).role == "status":
            repeated |= np.isin(cells, [kind for kind in kinds if is_word(kind, "closed", "no")])
    return repeated


def _under_their_sum(fields: Fields, labels: np.ndarray) -> np.ndarray:
    """Dated lots below an undated row whose count is their sum, with its name or with none."""
    lots = np.zeros(len(fields), bool)
    for column in fields.having("opened")[:1]:
        dated = np.array([is_date(cell) for cell in fields.text(column)])
        size = fields.evidence(*COUNT_ROLES, "money", "value")
        for head, end in pairwise([*np.flatnonzero(~dated), len(fields)]):
            rows = np.arange(head + 1, end)
            rows = rows[np.logical_and.accumulate(np.isin(labels[rows], ["", labels[head]]))]
            lots[rows] = np.isclose(size[rows].sum(), size[head], rtol=1e-4)
    return lots


def _beside_their_sum(fields: Fields, labels: np.ndarray) -> np.ndarray:
    """A name's rows by account or date, if one more row has their sum and no account or date."""
    lots = np.zeros(len(fields), bool)
    size = fields.evidence(*COUNT_ROLES, "unclear", "money", "value", "amount")
    groups = pd.Series(labels).groupby(labels).indices
    repeats = [np.asarray(rows) for name, rows in groups.items() if name and np.size(rows) > 1]
    for column in fields.having("other", "opened") if repeats else ():
        cells = fields.text(column)
        marked = np.isin(cells, [c for c in {*cells} if not c or is_word(c, "summary")])
        summed = [
            rows[~marked[rows]]
            for rows in repeats
            if marked[rows].sum() == 1
            and np.isclose(size[rows].sum(), 2 * size[rows[marked[rows]]].sum(), rtol=1e-4)
        ]
        # A pivot table names each account once, and leaves the cells below it blank.
        pivot = cells[0] != "" and "" in cells and len({*cells} - {""}) == (cells != "").sum()
        pivot &= fields.meaning(column).role == "other"
        # Two equal lots, of which one lacks a detail, prove nothing by themselves.
        if column not in fields.numeric and not pivot and any(len(rows) > 1 for rows in summed):
            lots[np.concatenate(summed)] = True
    return lots


def _closed_rows(fields: Fields) -> np.ndarray:
    """Rows with a date of sale, or under a caption such as "Closed positions" or "Open orders"."""
    closed = said_above(fields, lambda caption: "yes" * is_word(caption, "not_held")) != ""
    closed &= not closed.all()
    for column in fields.having("closed"):
        ended = np.array([is_date(cell) for cell in fields.text(column)])
        begun = [is_date(cell) for c in fields.having("opened")[:1] for cell in fields.text(c)]
        # Unless some lot lacks it, "Close date" may date the closing price.
        if "close " not in column.name.lower() or (begun and (begun & ~ended).any()):
            closed |= ended
    return closed


def _listed_again(fields: Fields, labels: np.ndarray) -> np.ndarray:
    """Rows under a caption such as "Top holdings", if the other rows have all their names."""
    again = np.isin(fields.captions, [c for c in {*fields.captions} if is_word(c, "overview")])
    names = {label for label in labels[again] if not has_word(label, "total")}
    return again & (names <= {*labels[~again]})
