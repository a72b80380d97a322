"""Take splits and bonus issues out of returns, where the file's other columns show them."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.concerns import others, when
from bayesvar.data.jumps import LATEST_RETURNS, usual_size
from bayesvar.data.reader.markets.neighbours import neighbours, numbers_in
from bayesvar.data.reader.tables.cells import spread
from bayesvar.data.reader.tables.table import Column, Fact, Table
from bayesvar.text import quote

# In percent log returns. Only a large move is looked into, and only a large difference counts.
_LARGE_MOVES, _LARGE_PERCENT, _DIFFERENCE = 3, 4, 2
# After a missing row a stated return covers fewer days than ours, so it must differ like a split.
_DIFFERENCE_AFTER_GAP = 25
# A column states the day's return if it is this close to ours on this share of some ordinary days.
_CLOSE_ENOUGH, _AGREEING_SHARE, _WITNESSES = 0.1, 0.8, 20
# A close is stray if it lies outside its bar by this many usual moves, and by `_LARGE_PERCENT`.
_STRAY_MOVES = 8
# A bar is some 2.5 usual moves wide. One of this many goes with news, as a split's does not.
_WILD_BAR = 8
_OLD_SHARES = (3, 4, 20)  # so many shares, or a divisor of them, become a whole number in a split
_PERCENTAGE = re.compile(r"[-+]?\d{1,3}(?:[.,]\d+)?%", re.ASCII)
_RATIO = re.compile(r"(\d+(?:\.\d+)?) ?(?::|/|-?for-?) ?(\d+(?:\.\d+)?)")


class Prices(NamedTuple):
    """One market's prices, oldest first, and where they stand."""

    table: Table
    column: Column
    rows: np.ndarray
    values: np.ndarray
    decimal: str | None
    exact: bool  # or else all may be 1,000 times too large or small

    def take(self, kept: np.ndarray) -> "Prices":
        """Some of the prices."""
        return self._replace(rows=self.rows[kept], values=self.values[kept])

    def beside(self, column: Column, places: np.ndarray) -> np.ndarray:
        """Another column's numbers, in the rows of some of the prices."""
        cells = column.cells.take(self.rows[places]).to_pylist()
        # The usual column of changes, for which the general parser would take a fifth of the read.
        if all(isinstance(cell, str) and _PERCENTAGE.fullmatch(cell) for cell in cells):
            return np.array([float(cell[:-1].replace(",", ".")) for cell in cells])
        return numbers_in(self.table, column, self.rows[places], self.decimal)


def without_splits(returns: pd.Series, prices: Prices) -> tuple[pd.Series, list[Fact]]:
    """Replace each large move that a previous close, a change, a split or a payout explains."""
    values = returns.to_numpy()
    large = np.flatnonzero(np.abs(values) > _LARGE_PERCENT)
    if not len(large):
        return returns, []
    large = large[np.abs(values[large]) > _LARGE_MOVES * usual_size(values)]
    facts = []
    for column, stated in _stated_returns(returns, prices, large) if len(large) else ():
        raw = values[large]
        explained = (np.abs(stated) < np.abs(raw)) & (np.abs(stated - raw) > _DIFFERENCE)
        explained &= returns.to_numpy()[large] == raw  # or a better column has done it
        if len(found := large[explained]):
            returns = returns.copy()
            returns.iloc[found] = stated[explained]
            text = (
                f"took the return {when(returns.index, found[-1])} from {quote(column.name)}, "
                f"which shows a split or a payout: {returns.iloc[found[-1]]:.2f} in place of "
                f"{values[found[-1]]:.2f}{others(found)}"
            )
            facts.append(Fact("split", text, True))
    return returns, facts


def stray_closes(prices: Prices, returns: np.ndarray) -> np.ndarray:
    """The places of the latest returns whose close has leapt out of its own day's bar."""
    first = max(len(returns) - LATEST_RETURNS, 0)
    at = first + np.flatnonzero(np.abs(returns[first:]) > _LARGE_PERCENT)
    least = max(_STRAY_MOVES * usual_size(returns), _LARGE_PERCENT) if len(at) else 0
    at = at[np.abs(returns[at]) > least]
    # A wrong close is undone the next day, if there is one.
    at = at[np.append(returns[1:], -returns[-1])[at] / returns[at] < -0.5]
    ends = [neighbours(prices.table, prices.column, end) for end in ("high", "low") if len(at)]
    if not (ends and all(ends)) or prices.column.role == "adjusted":
        return at[:0]
    places = np.append(at, at + 1)
    high, low = (prices.beside(columns[0], places) / prices.values[places] for columns in ends)
    outside = (high < np.exp(-least / 100)) | (low > np.exp(least / 100))
    before, after = outside.reshape(2, -1)
    return at[after & ~before]


def is_wild_day(prices: Prices | None, returns: pd.Series, at: int) -> bool:
    """Whether a day's high and low lie as far apart as in a crash. There is a price per return."""
    if prices is None:
        return False
    ends = [neighbours(prices.table, prices.column, end) for end in ("high", "low")]
    if not all(ends):
        return False
    high, low = (prices.beside(columns[0], np.array([at]))[0] for columns in ends)
    width = 100 * np.log(high / low) if high > low > 0 else 0
    return bool(_WILD_BAR * usual_size(returns.to_numpy()) < width)


def _stated_returns(
    returns: pd.Series, prices: Prices, wanted: np.ndarray
) -> Iterator[tuple[Column, np.ndarray]]:
    """What each column, the most exact first, makes of the returns at the places `wanted`."""
    raw = returns.to_numpy()
    for column in neighbours(prices.table, prices.column, "split"):
        step = 100 * np.log(_factors(prices, column, wanted + 1) / _factors(prices, column, wanted))
        # Vendors write the factor either way up, and some have applied it already.
        stated = raw[wanted] - np.sign(raw[wanted]) * np.abs(step)
        yield column, np.where(np.abs(stated) < np.abs(raw[wanted]) / 2, stated, np.nan)

    if prices.column.role == "adjusted":  # the other columns are those of the quoted price
        return
    for column in neighbours(prices.table, prices.column, "outstanding"):
        stated = raw[wanted] + 100 * np.log(_new_shares(prices, column, wanted))
        yield column, np.where(np.abs(stated) < np.abs(raw[wanted]) / 4, stated, np.nan)
    witnesses = spread(len(raw), _WITNESSES)
    places = np.append(witnesses, wanted)
    for field in ("previous", "change"):
        for column in neighbours(prices.table, prices.column, field):
            readings = _readings(
                field, prices.beside(column, places + 1), prices.values[places + 1]
            )
            errors = np.abs(readings - raw[places])[:, : len(witnesses)]
            agreeing = (errors < _CLOSE_ENOUGH).mean(axis=1)
            if agreeing.max() >= _AGREEING_SHARE:
                best = np.where(agreeing >= _AGREEING_SHARE, np.nansum(errors, axis=1), np.inf)
                stated = readings[best.argmin(), len(witnesses) :]
                yield column, np.where(_can_replace(returns, wanted, stated), stated, np.nan)
                return
    for column in neighbours(prices.table, prices.column, "dividend"):
        paid = prices.beside(column, wanted + 1) / prices.values[wanted + 1]
        stated = raw[wanted] + 100 * np.log1p(np.where(paid > 0, paid, 0))
        # The prices may be adjusted already, so the payout must explain most of the fall.
        yield column, np.where(np.abs(stated) < np.abs(raw[wanted]) / 2, stated, np.nan)


def _readings(field: str, numbers: np.ndarray, closes: np.ndarray) -> np.ndarray:
    """(reading, day): the returns if a change is in percent, a fraction, or in points."""
    with np.errstate(all="ignore"):
        ratios = [closes / numbers]
        if field == "change":
            ratios = [1 + numbers / 100, 1 + numbers, closes / (closes - numbers)]
        returns = 100 * np.log(ratios)
    return np.where(np.isfinite(returns), returns, np.nan)


def _can_replace(returns: pd.Series, places: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """A crash must not vanish because its row is missing, or its change was filled with zero."""
    doubtful = stated == 0
    if isinstance(returns.index, pd.DatetimeIndex):
        before, days = (
            returns.index.to_numpy()[at].astype("datetime64[D]")
            for at in (np.maximum(places - 1, 0), places)
        )
        doubtful |= (np.busday_count(before, days) > 1) | (places == 0)
    return ~doubtful | (np.abs(stated - returns.to_numpy()[places]) > _DIFFERENCE_AFTER_GAP)


def _new_shares(prices: Prices, column: Column, places: np.ndarray) -> np.ndarray:
    """The factor by which a steady count of shares changed, if as simple as a split's; or 1."""
    earlier, before, after = (
        _factors(prices, column, np.maximum(places + step, 0)) for step in (-2, 0, 1)
    )
    ratios = after / before
    multiples = np.outer(np.maximum(ratios, 1 / ratios), _OLD_SHARES)
    simple = np.isclose(multiples, multiples.round(), rtol=1e-3).any(axis=1)
    return np.where(simple & (earlier == before), ratios, 1)


def _factors(prices: Prices, column: Column, places: np.ndarray) -> np.ndarray:
    """A column of split ratios, such as 2 or 2:1, or of their running product. 1 if it has none."""
    factors = np.array(prices.beside(column, places))
    for at, cell in enumerate(column.text.take(prices.rows[places]).to_pylist()):
        if (ratio := _RATIO.fullmatch(cell)) and float(ratio[2]):
            factors[at] = float(ratio[1]) / float(ratio[2])
    return np.where(factors > 0, factors, 1)
