"""Read the day's high and low beside a market's prices."""

from contextlib import suppress
from typing import Unpack

import numpy as np
import pandas as pd

from bayesvar.data.examples import EXAMPLE, example_file
from bayesvar.data.ranges import screened
from bayesvar.data.reader.markets.market import Market, date_index, read_source
from bayesvar.data.reader.markets.select import Pick, Request
from bayesvar.data.reader.open_table import Source, naming
from bayesvar.data.reader.options import Overrides, check_options
from bayesvar.data.reader.tables.cells import NUMBER, matches, missing
from bayesvar.data.reader.tables.table import Column, Table
from bayesvar.data.reader.tables.vocabulary import PRICE_ROLES, key, words
from bayesvar.data.reader.values.date_columns import Calendars
from bayesvar.data.reader.values.numbers import read_numbers
from bayesvar.data.reader.values.rows import restore_zone, sort_rows
from bayesvar.errors import InputError
from bayesvar.text import quote

HIGH = """high, hi, highest, max, askhi, dlyhigh, prchd, hoch, höchst, tageshoch, haut, máximo,
máxima, massimo, hoog, högsta, najwyższy, yüksek, макс, 最高, 最高价, 最高價, 高, 高値, 고가"""
LOW = """low, lo, lowest, min, bidlo, dlylow, prcld, tief, tiefst, tagestief, bas, mínimo, mínima,
minimo, laag, lägsta, najniższy, düşük, мин, 最低, 最低价, 最低價, 低, 安値, 저가"""
# Words that may stand beside those. Any other, as in "52 week high", makes it something else.
BESIDE = "price, px, daily, day, plus, adj, adjusted, usd, eur, gbp, kurs, 1, 2, 3, 2a, 3a"
# A close belongs to a high and a low if it lies between them, to this share, on most days.
ROUNDING = 1e-3


def read_ranges(
    path: Source,
    column: str | int | None = None,
    series: str | int | None = None,
    sheet: str | None = None,
    **overrides: Unpack[Overrides],
) -> pd.DataFrame:
    """Read one market's daily highs and lows, for `ranges=`.

    Parameters
    ----------
    path, column, series, sheet, **overrides
        As in `read_returns`, so `column` names the close. An adjusted close adjusts the highs
        and lows with it. "example:sp500" gives those of `example("sp500")`.

    Returns
    -------
    DataFrame
        `high` and `low`, as percent log distances from the last close, with a row for each
        return. They are NaN on a day whose range is missing, flat, impossible or false, and
        `.attrs["note"]` counts those days.

    Raises
    ------
    InputError
        If the input has no highs and lows that belong to its prices.

    Examples
    --------
    >>> import bayesvar as bv, pandas as pd
    >>> bars = {"high": [101, 103, 102], "low": [99, 99, 98], "close": [100, 102, 99]}
    >>> prices = pd.DataFrame(bars, pd.date_range("2024-01-02", periods=3))
    >>> bv.read_ranges(prices).round(2).to_numpy().tolist()
    [[2.96, -1.01], [0.0, -4.0]]
    """
    columns, names = ([] if name is None else [str(name)] for name in (column, series))
    if isinstance(path, str) and path.startswith(EXAMPLE):
        path = example_file(path.removeprefix(EXAMPLE))
    options = check_options(overrides, sheet, "prices")
    market = read_source(path, options, Request(columns, names))[0]
    ranges = sound_ranges(market)
    if ranges is None:
        with naming(path):
            raise InputError(
                f"Found no high and low that the prices of {quote(market.name)} lie between. Name "
                "their columns High and Low, or leave ranges out: har then uses closes alone."
            )
    return ranges


def sound_ranges(market: Market) -> pd.DataFrame | None:
    """A market's ranges as `read_ranges` gives them. None if its source has none."""
    if (ranges := _ranges_of(market)) is None:
        return None
    verdict = screened(ranges.to_numpy(), market.returns.to_numpy())
    ranges.loc[verdict.faults >= 0] = np.nan
    ranges.attrs["note"] = f"{market.name}: {verdict.note()}."
    return ranges


def _ranges_of(market: Market) -> pd.DataFrame | None:
    if market.origin is None or market.kind != "prices":
        return None
    calendars, table, pick = market.origin
    highs, lows, closes = _candidates(table, pick)
    if not (highs and lows):
        return None
    rows, days = _in_order(calendars, pick)

    def by_day(columns: list[Column], how: str) -> list[np.ndarray]:
        found = (_prices(table, column, rows, calendars.options.decimal) for column in columns)
        grouped = (pd.Series(values, days).groupby(level=0).agg(how) for values in found)
        return [values.reindex(market.returns.index).to_numpy() for values in grouped]

    # Whichever close is on the footing of the high and low gives their distances from it, which no
    # adjustment changes. The day's return then carries them back to the last close.
    kept = "first" if calendars.options.duplicates == "first" else "last"
    prices = by_day(closes, kept)
    bars = [
        np.column_stack([high / close, low / close])
        for high, low in zip(by_day(highs, "max"), by_day(lows, "min"), strict=False)
        for close in prices
    ]
    inside = [np.sum((bar[:, 0] > 1 - ROUNDING) & (bar[:, 1] < 1 + ROUNDING)) for bar in bars]
    best = bars[int(np.argmax(inside))]
    if 2 * max(inside) <= np.isfinite(best).all(axis=1).sum():
        return None
    distances = 100 * np.log(best) + market.returns.to_numpy()[:, None]
    index = market.returns.index if market.dated else None
    return pd.DataFrame(distances, index, ["high", "low"])


def _candidates(table: Table, pick: Pick) -> tuple[list[Column], list[Column], list[Column]]:
    """The market's columns of highs, of lows and of closes."""
    own = pick.column
    if not own.heading.name:  # a table without names was read as open, high, low, close
        before = table.columns[max(own.position - 2, 0) : own.position]
        return (before[:1], before[1:], [own]) if len(before) == 2 else ([], [], [])
    market = own.heading.market

    def called(column: Column, names: str) -> bool:
        wanted = _keys(names)
        for label in (column.name, *column.heading.labels):
            # The market's name is passed over, even if it is a ticker such as LOW.
            parts = {key(word[0]) for word in words(label.replace(market or "", "", 1))}
            if parts & wanted and parts <= wanted | _keys(BESIDE):
                return True
        return False

    peers = [c for c in table.columns if c.heading.market == market and c.holds == "numbers"]
    closes = [own, *(c for c in peers if c.role in PRICE_ROLES and c is not own)]
    fields = [c for c in peers if c not in closes]
    return [c for c in fields if called(c, HIGH)], [c for c in fields if called(c, LOW)], closes


def _keys(names: str) -> set[str]:
    return set(map(key, names.split(",")))


def _in_order(calendars: Calendars, pick: Pick) -> tuple[np.ndarray, pd.Index]:
    """The market's rows, oldest first, and what its returns are indexed by."""
    dates = calendars.column_for(pick.column)
    if dates is None:
        return pick.rows, pd.Index(pick.rows)
    stamps = calendars.read(dates)
    rows, _ = sort_rows(pick.rows, stamps)
    priced = rows[~missing(pick.column.text.take(rows))]
    stamps, _ = restore_zone(calendars.table, dates, priced, stamps, calendars.options)
    return priced, date_index(stamps.days[priced])


def _prices(table: Table, column: Column, rows: np.ndarray, decimal: str | None) -> np.ndarray:
    """NaN where there is no price. What cannot be read is no error, since closes will do."""
    values = np.full(len(rows), np.nan)
    for tried in (np.ones(len(rows), bool), matches(column.text.take(rows), NUMBER)):
        with suppress(InputError):
            values[tried] = read_numbers(table, column, rows[tried], decimal).values
            break
    return np.where(values > 0, values, np.nan)
