"""The holdings' returns on one calendar, though they have different holidays, starts and ends.

Nothing here depends on the size of a position, so no trade can move the days of a forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.book.proxies import Filled, filled
from bayesvar.compat import cached_property
from bayesvar.data.alignment import matching_labels
from bayesvar.data.calendar import following
from bayesvar.fitting.options import MIN_DAYS

STOPPED_AFTER = 10  # calendar days without a price; Asian markets shut for that at the new year
LONGEST_CLOSURE = 4  # days on which others traded. A longer gap is estimated
PATTERN_DAYS = 250  # the latest returns, which show on which days of the week a market trades
DAY = 86_400 * 10**6  # microseconds
WEEKDAYS = np.arange(7) < 5
THURSDAY = 3  # of 1 January 1970, with Monday as 0


@dataclass(frozen=True, eq=False)
class Grid:
    """A row for each day of the book's week, and a column for each holding.

    Attributes:
        times: each row's days since 1970, or its number if there are no dates.
        logs: log returns as fractions: zero while a market is shut, and NaN where it has no data.
        seen: as (row + 1, holding), how many of its own returns precede each row.
        weeks: as (weekday, holding), the days on which it trades. All false unless data are daily.
        week: the same for the book, whose week is the shortest of its holdings'.
        regressed: how many of the first rows may choose and fit the proxies; by default all.
    """

    days: pd.Index
    names: pd.Index
    times: np.ndarray
    logs: np.ndarray
    seen: np.ndarray
    weeks: np.ndarray
    week: np.ndarray
    seed: int
    regressed: int | None = None

    @cached_property
    def missing(self) -> np.ndarray:
        return np.asarray(np.isnan(self.logs))

    @cached_property
    def traded(self) -> np.ndarray:
        return np.asarray((np.diff(self.seen, axis=0) > 0) & ~self.missing)

    @cached_property
    def last_rows(self) -> np.ndarray:
        """Of each holding's last price."""
        return np.asarray(len(self.days) - 1 - self.traded[::-1].argmax(axis=0))

    @cached_property
    def awaited(self) -> np.ndarray:
        """The missing days after each holding's last price."""
        return np.asarray(self.missing & (np.arange(len(self.days))[:, None] > self.last_rows))

    @cached_property
    def stopped(self) -> np.ndarray:
        pace = np.median(np.diff(self.times))
        return np.asarray(
            self.times[-1] - self.times[self.last_rows] > max(STOPPED_AFTER, 2 * pace)
        )

    @cached_property
    def filled(self) -> Filled:
        """A late holding's days get no noise, since its true ones will soon be known."""
        noisy = ~self.awaited | self.stopped
        names, rows = list(self.names), slice(self.regressed)
        return filled(np.expm1(self.logs), noisy, self.times, names, self.seed, rows)

    def of(self, columns: np.ndarray) -> "Grid":
        """Some of the holdings, on the same days and with the same estimates."""
        arrays = {name: getattr(self, name)[:, columns] for name in ("logs", "seen", "weeks")}
        part, (returns, expected, proxies) = replace(self, **arrays), self.filled
        part = replace(part, names=self.names[columns])
        vars(part)["filled"] = Filled(returns[:, columns], expected[:, columns], proxies)
        return part

    def as_known(self, first: int, known: int, stop: int) -> "Grid":
        """The rows from `first` to `stop`, with proxies fitted on those before `known`.

        A holding that had too few returns by then is left out, unless all had.
        """
        counts = self.traded[first:known].sum(axis=0)
        rows, columns = slice(first, stop), counts >= min(MIN_DAYS, counts.max())
        return Grid(
            self.days[rows],
            self.names[columns],
            self.times[rows],
            self.logs[rows, columns],
            self.seen[first : stop + 1, columns],
            self.weeks[:, columns],
            self.week,
            self.seed,
            known - first,
        )

    def following(self, count: int, row: int = -1) -> pd.Index:
        """The labels of the rows that would follow this one."""
        if not self.week.any():
            return following(self.days[: row % len(self.days) + 1], count)
        later = self.times[row] + np.arange(1, 2 * count + 7)
        later = later[self.week[_weekday(later)]][:count]
        return pd.DatetimeIndex(later.astype("int64").astype("datetime64[D]"))

    def spans(self, horizon: int = 1, row: int = -1) -> np.ndarray:
        """Each holding's own trading days for each of the book's, over the days after this row.

        It is 3 for a coin from Friday to Monday, and never under 1.
        """
        if not self.week.any():
            return np.ones(len(self.names))
        later = _weekday(self.times[row] + np.arange(1, 2 * horizon + 7))
        covered = later[: np.flatnonzero(self.week[later])[horizon - 1] + 1]
        return np.asarray(np.maximum(self.weeks[covered].sum(axis=0) / horizon, 1))


def grid_of(markets: Mapping[Any, pd.Series], seed: int) -> Grid:
    """From each holding's percent log returns."""
    stamps, dated = _stamps(markets)
    union = np.unique(np.concatenate(stamps))
    in_days = (lambda x: x / DAY) if dated else (lambda x: x.astype(float))
    weeks, week = np.zeros((7, len(stamps)), bool), np.zeros(7, bool)
    if dated and not (union % DAY).any():
        weeks = np.column_stack([_week(in_days(own[-PATTERN_DAYS:])) for own in stamps])
        week = _shortest(weeks)
    if week.any():
        every = np.arange(union[0], union[-1] + 1, DAY)
        union = every[week[_weekday(in_days(every))]]
    times = in_days(union)

    seen = np.zeros((len(union) + 1, len(stamps)), np.int32, order="F")
    logs = np.zeros((len(union), len(stamps)), order="F")
    for column, (own, returns) in enumerate(zip(stamps, markets.values(), strict=True)):
        seen[1:, column] = np.searchsorted(own, union, side="right")
        rows = np.searchsorted(union, own)
        logs[:, column] = np.bincount(rows, returns.to_numpy() / 100, len(union) + 1)[:-1]
    traded = np.diff(seen, axis=0) > 0
    open_ = np.asarray(traded.any(axis=1))
    for column, own in enumerate(traded.T):
        due = weeks[_weekday(times), column] if week.any() else True
        logs[_absent(own, open_, open_ & due), column] = np.nan
    days = pd.Index(union.astype("datetime64[us]") if dated else union, name="date")
    names = pd.Index(list(markets), name="series", tupleize_cols=False)
    return Grid(days, names, times, logs, seen, weeks, week, seed)


def _stamps(markets: Mapping[Any, pd.Series]) -> tuple[list[np.ndarray], bool]:
    """Each holding's labels, and whether they are microseconds on its own clock."""
    indexes = matching_labels(markets)
    if isinstance(indexes[0], pd.DatetimeIndex):
        return [index.to_numpy().astype("M8[us]").astype(np.int64) for index in indexes], True
    if all(index.dtype.kind in "iuf" for index in indexes):
        return [index.to_numpy() for index in indexes], False
    longest = max(map(len, indexes))
    return [np.arange(longest - len(index), longest) for index in indexes], False


def _weekday(times: np.ndarray) -> np.ndarray:
    return np.asarray((times.astype(np.int64) + THURSDAY) % 7)


def _week(times: np.ndarray) -> np.ndarray:
    """The days of the week on which a market usually trades; none if its prices are not daily."""
    counts = np.bincount(_weekday(times), minlength=7)
    return np.asarray((counts > counts.max() / 4) & (np.median(np.diff(times)) < 2))


def _shortest(weeks: np.ndarray) -> np.ndarray:
    """Monday to Friday if any holding keeps to those days. None if no holding is daily."""
    daily = weeks[:, weeks.any(axis=0)]
    if not daily.size:
        return np.zeros(7, bool)
    shortest = daily[:, daily.sum(axis=0).argmin()]
    return WEEKDAYS if shortest.sum() < 5 or not daily[5:].any(axis=0).all() else shortest


def _absent(traded: np.ndarray, open_: np.ndarray, due: np.ndarray) -> np.ndarray:
    """The rows before a holding's first return, after its last, and in or across a long gap.

    `open_` marks the rows on which any holding traded, and `due` those on which this one should.
    """
    rows, absent = np.flatnonzero(traded), open_.copy()
    if not len(rows):
        return absent
    absent[rows[0] : rows[-1] + 1] = False
    absent[rows[-1] + 1 :] &= due[rows[-1] + 1 :]
    skipped = np.diff(np.cumsum(open_)[rows]) - 1
    if len(skipped) and skipped.max() > LONGEST_CLOSURE:
        for gap in np.flatnonzero(skipped > max(LONGEST_CLOSURE, 4 * np.median(skipped))):
            span = slice(rows[gap] + 1, rows[gap + 1] + 1)
            absent[span] = open_[span]
    return absent
