"""The other columns of a market: its highs and lows, its volume, its previous close."""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np

from bayesvar.data.padding import HOLIDAY_SHARES
from bayesvar.data.reader.tables.cells import NUMBER, matches
from bayesvar.data.reader.tables.table import Column, Table
from bayesvar.data.reader.tables.vocabulary import key, keys, words
from bayesvar.data.reader.values.numbers import read_numbers
from bayesvar.errors import InputError

_VOLUMES = 10  # days of trading that show whether a column of volumes is kept up


def neighbours(table: Table, own: Column, field: str) -> list[Column]:
    """The columns of `own`'s market that have one of the names under [fields] in the vocabulary."""
    market, names = own.heading.market, keys("fields", field)
    return [
        column
        for column in _columns_of(table, own)
        if column is not own
        if any(_spellings(label, market) & names.keys() for label in _labels(column))
    ]


def _columns_of(table: Table, own: Column) -> list[Column]:
    """Beside a market's only column in a wide file stand other markets, such as LOW and VAR."""
    columns = table.by_market[own.heading.market]
    unknown = [column.role is None for column in columns[:20]]
    wide = own.role is None and own.heading.market is None and sum(unknown) > len(unknown) / 2
    return [] if wide else columns


def _labels(column: Column) -> tuple[str, ...]:
    return column.name, *column.heading.labels


@lru_cache(maxsize=4096)
def _spellings(label: str, market: str | None) -> frozenset[str]:
    """A label's key without its market's name, both with and without the words that add nothing."""
    label = re.sub(r"\+ ?/? ?-|±|^%$", " change ", label.replace(market or "", "", 1))
    parts = [key(word[0]) for word in words(label)]
    plain = (part for part in parts if part not in keys("fields", "beside"))
    return frozenset(["".join(parts), "".join(plain)])


def repeated_bars(table: Table, own: Column, rows: np.ndarray, still: np.ndarray) -> np.ndarray:
    """Of the returns that are `still`, those whose bar is a copy, is flat, or has no volume.

    `rows` are those of the prices, and so one more than the returns.
    """
    found, at = np.zeros(len(still), bool), np.flatnonzero(still)
    if len(at) <= HOLIDAY_SHARES[0] * len(still) and not (np.diff(at) == 1).any():
        return found
    if highs := neighbours(table, own, "high"):
        for low in neighbours(table, own, "low")[:1]:
            bars = [
                np.array([column.cells.take(rows[day]).to_pylist() for column in (highs[0], low)])
                for day in (at, at + 1)
            ]
            found[at] = (bars[1][0] == bars[1][1]) | (bars[0] == bars[1]).all(axis=0)
        return found
    for volume in neighbours(table, own, "volume")[:1]:
        # Some indices have a volume of zero, or the same one, on every day.
        usual = numbers_in(table, volume, rows[1:][~still][-_VOLUMES:], None)
        if len(usual) > 1 and (usual > 0).all() and np.diff(usual).all():
            before, own_day = (numbers_in(table, volume, rows[day], None) for day in (at, at + 1))
            found[at] = (own_day == 0) | (own_day == before)
    return found


def numbers_in(table: Table, column: Column, rows: np.ndarray, decimal: str | None) -> np.ndarray:
    """NaN where there is no number. What cannot be read is no error, since closes will do."""
    with suppress(InputError):
        return read_numbers(table, column, rows, decimal).values
    values, tried = np.full(len(rows), np.nan), matches(column.text.take(rows), NUMBER)
    with suppress(InputError):
        values[tried] = read_numbers(table, column, rows[tried], decimal).values
    return values
