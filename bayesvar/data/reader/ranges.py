"""Read the day's high and low beside a market's prices."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from bayesvar.data.concerns import Concern, others, summary, when
from bayesvar.data.examples import EXAMPLE, example_file
from bayesvar.data.ranges import MISDATED, REASONS, Screened, on_their_days, screened
from bayesvar.data.reader.markets.market import Market, date_index, read_source
from bayesvar.data.reader.markets.neighbours import neighbours, numbers_in
from bayesvar.data.reader.markets.select import Pick, Request
from bayesvar.data.reader.open_table import Source, naming
from bayesvar.data.reader.options import Overrides, check_options
from bayesvar.data.reader.tables.cells import missing
from bayesvar.data.reader.tables.table import Column, Table
from bayesvar.data.reader.tables.vocabulary import PRICE_ROLES, key, keys
from bayesvar.data.reader.values.date_columns import Calendars
from bayesvar.data.reader.values.rows import restore_zone, sort_rows
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import quote

# A close belongs to a high and a low if it lies between them, to this share, on most days.
ROUNDING = 1e-3
MAX_IMPOSSIBLE = 0.25  # of the days; beyond it the other days' ranges are in doubt too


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
        return. They are NaN on a day whose range is missing, flat, impossible, false or wild, and
        `.attrs["note"]` counts those days. Ranges that belong to the next return, as in Yahoo's
        files of currencies, are moved to it, with a warning.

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
    ranges = sound_ranges([market]).get(market.name)
    if ranges is None:
        with naming(path):
            raise InputError(
                f"Found no high and low that the prices of {quote(market.name)} lie between. Name "
                "their columns High and Low, or leave ranges out: har then uses closes alone."
            )
    return ranges


def sound_ranges(markets: Sequence[Market]) -> dict[str, pd.DataFrame]:
    """The ranges as `read_ranges` gives them, of the markets whose source has any."""
    found, concerns = {}, {}
    for market in markets:
        if (ranges := _ranges_of(market)) is None:
            continue
        returns = market.returns.to_numpy()
        ranges[:], moved = on_their_days(ranges.to_numpy(), returns)
        verdict = screened(ranges.to_numpy(), returns)._replace(moved=moved)
        ranges.loc[verdict.faults >= 0] = np.nan
        ranges.attrs["note"] = f"{market.name}: {verdict.note()}."
        found[market.name], concerns[market.name] = ranges, _concerns(verdict, market.returns.index)
    for line in summary({market.name: market.returns for market in markets}, concerns):
        warn(line, DataWarning)
    return found


def _concerns(verdict: Screened, index: pd.Index) -> list[Concern]:
    concerns = [Concern(MISDATED)] if verdict.moved.any() else []
    if np.mean(verdict.faults == REASONS.index("impossible")) > MAX_IMPOSSIBLE:
        concerns.append(Concern(f"{verdict.note()}. Are the highs and lows those of other days?"))
    if len(bad := verdict.bad_ticks()):
        text = (
            f"the high or low {when(index, bad[-1])}{others(bad)} lies too far from the closes, "
            "so that day's range is set aside."
        )
        concerns.append(Concern(text, day=index[bad[-1]]))
    return concerns


def _ranges_of(market: Market) -> pd.DataFrame | None:
    if market.origin is None or market.kind != "prices":
        return None
    calendars, table, pick = market.origin
    highs, lows, closes = _candidates(table, pick)
    if not (highs and lows):
        return None
    rows, days = _in_order(calendars, pick)

    def by_day(columns: list[Column], how: str) -> list[np.ndarray]:
        found = (numbers_in(table, column, rows, calendars.options.decimal) for column in columns)
        prices = (pd.Series(np.where(values > 0, values, np.nan), days) for values in found)
        grouped = (x if days.is_unique else x.groupby(level=0).agg(how) for x in prices)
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
    if key(own.name) in keys("fields", "open"):  # its bar comes after it, and would leak
        return [], [], []
    if not own.heading.name:  # a table without names was read as open, high, low, close
        before = table.columns[max(own.position - 2, 0) : own.position]
        return (before[:1], before[1:], [own]) if len(before) == 2 else ([], [], [])
    peers = [c for c in table.by_market[own.heading.market] if c.holds == "numbers"]
    closes = [own, *(c for c in peers if c.role in PRICE_ROLES and c is not own)]
    highs, lows = (
        [c for c in neighbours(table, own, field) if c in peers and c not in closes]
        for field in ("high", "low")
    )
    return highs, lows, closes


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
