"""Find the column that names the markets of a long file, and each market's rows."""

import numpy as np
import pandas as pd

from bayesvar.data.reader.tables.cells import CLOCK, distinct, matches
from bayesvar.data.reader.tables.table import Column, Table, same_name
from bayesvar.data.reader.tables.vocabulary import IDENTIFIER_ROLES, key, keys
from bayesvar.data.reader.values.date_columns import Calendars
from bayesvar.errors import InputError
from bayesvar.text import option


def find_identifier(table: Table, calendars: Calendars) -> Column | None:
    """The column that says which market each row belongs to, if there is one."""
    if calendars.options.series_column is not None:
        return table.one(calendars.options.series_column, "series_column")
    named = _named(table)
    sure = [column for column in named if column.role == "identifier" and _repeats(column)]
    varied = [column for column in sure if len(column.text.unique()) > 1]
    # Any other column will do if it explains most of the repeated dates.
    unnamed = [c for c in table.columns if c.holds == "text" and c.role is None]
    others = named + [column for column in unnamed if not matches(column.sample, CLOCK).all()]
    if calendars.options.duplicates == "error":  # or else the user has explained them
        others += [column for column in table.columns if _may_be_codes(column)]
    if varied or not others or calendars.main is None:
        return next(iter(varied + sure), None)
    days = calendars.read(calendars.main).days
    dated = ~np.isnat(days)
    repeats = pd.Index(days[dated].astype(np.int64)).duplicated().sum()
    if repeats:
        for column in others:
            names, which = distinct(column.text)
            pairs = pd.Index((days.astype(np.int64) * len(names) + which)[dated])
            explains = pairs.duplicated().sum() <= repeats / 10
            if explains and 2 * len(names) <= len(table) and repeats >= len(names) - 1:
                return column
    return next(iter(sure), None)


def _may_be_codes(column: Column) -> bool:
    """Whether a column of unknown name has whole numbers that repeat, as a stock's code does."""
    unknown = column.role is None and column.holds == "numbers"
    return unknown and bool(matches(column.sample, r"\d+").all()) and _repeats(column)


def other_names(table: Table, groups: dict[str, np.ndarray]) -> list[Column]:
    """The columns that name the markets too, having one value for each: a code beside a name."""
    if len(groups) < 2:
        return []
    found = []
    for column in table.columns:
        if (column.holds == "text" and column.role is None) or _may_be_codes(column):
            names, which = distinct(column.text)
            if len(names) > 1 and not any(np.ptp(which[rows]) for rows in groups.values()):
                found.append(column)
    return found


def _repeats(column: Column) -> bool:
    """A numeric column named "Market" or "Stock" whose values never repeat is a series."""
    return column.holds == "text" or 2 * len(column.text.unique()) <= max(len(column.text), 2)


def _named(table: Table) -> list[Column]:
    def rank(column: Column) -> tuple[int, int]:
        role = str(column.role)
        return IDENTIFIER_ROLES.index(role), keys("roles", role).get(key(column.name), 0)

    named = [c for c in table.columns if c.role in IDENTIFIER_ROLES and c.holds != "nothing"]
    return sorted(named, key=rank)


def group_rows(table: Table, column: Column) -> dict[str, np.ndarray]:
    """The rows of each market, in order of appearance."""
    names, which = distinct(column.text)
    if "" in names:
        if len(names) <= 2:  # one market, named once
            return {max(names): np.arange(len(table))}
        raise InputError(
            f"{table.cite(column, int((which == names.index('')).argmax()))}, where the market's "
            f"name is wanted. Fill it in, or check {option('series_column')}."
        )
    rows = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return dict(zip(names, rows, strict=True))


def find_market(table: Table, groups: dict[str, np.ndarray], wanted: str) -> list[str]:
    """The markets that answer to a name, under the identifier or under another name of theirs."""
    if wanted in groups:
        return [wanted]
    if found := [name for name in groups if same_name(wanted, name)]:
        return found
    for column in _named(table) + other_names(table, groups):
        names, which = distinct(column.text)
        hits = np.isin(which, [at for at, name in enumerate(names) if same_name(wanted, name)])
        if hits.any():
            return [name for name, rows in groups.items() if hits[rows].any()]
    return []
