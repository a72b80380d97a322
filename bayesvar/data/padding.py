"""Find the zero returns that a price left behind when it was carried over days without trading.

A true zero is common in a pegged or illiquid market. So zeros count as padding only in a pattern
that the market's own share of zeros cannot explain.
"""

from typing import NamedTuple

import numpy as np

# A pattern is padding if the market's other days give it less than this chance.
CHANCE = 1e-7
# A halt is this many repeats in a row. Fewer are enough at the end, where they matter most.
HALT_DAYS, LAST_HALT_DAYS = 5, 3
IDLE_DAYS = 3
NEARBY_DAYS = 60
# A market that stands still on this share of its days, or usually moves by less than this
# percentage, is illiquid or pegged, and not halted.
ILLIQUID_SHARE, PEGGED_PERCENT = 0.2, 0.025
# Of the weekdays, exchanges shut on more than the first share and on less than the second.
HOLIDAY_SHARES = (0.015, 0.12)
SHUT_WEEKS = 4
MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6


class Padding(NamedTuple):
    """Masks over the returns. No day is in two of them."""

    shut: np.ndarray  # weekends and holidays
    before_launch: np.ndarray
    halted: np.ndarray


def find_padding(
    returns: np.ndarray, days: np.ndarray | None, of_prices: bool, untraded: np.ndarray | None
) -> Padding:
    """The padded days among daily returns; `days` is datetime64[D], or None without dates.

    Halts are looked for only in percent returns `of_prices`: a strategy's can be zero for weeks,
    while it holds nothing. `untraded` marks the days whose high and low show no trading, and is
    None unless the prices themselves were read. Published series of returns count holidays as
    zeros, so those go only along with padded weekends.
    """
    zero = returns == 0
    shut, before_launch, halted = np.zeros((3, len(zero)), bool)
    if not 2 <= np.count_nonzero(zero) < len(zero):
        return Padding(shut, before_launch, halted)
    first = int(zero.argmin())
    if first >= HALT_DAYS and _zero_share(zero[first:][:NEARBY_DAYS]) ** first < CHANCE:
        before_launch[:first] = True
    if days is not None:
        shut[~before_launch] = _weekends(zero[~before_launch], days[~before_launch])
    if of_prices:
        rest = ~(shut | before_launch)
        idle = np.zeros(len(zero), bool) if untraded is None else untraded
        halted[rest] = _halts(returns[rest], idle[rest])
    if days is not None:
        rest = ~(shut | before_launch | halted)
        rare = HOLIDAY_SHARES[0] < zero[rest].mean() < HOLIDAY_SHARES[1]
        if rare and shut.any():
            shut |= zero & rest
        elif untraded is not None and rare and _fills_holidays(zero[rest], days[rest]):
            shut = zero & rest
        elif untraded is not None and _are_holidays(untraded[rest], zero[rest]):
            shut |= untraded & rest
    return Padding(shut, before_launch, halted)


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each run of true values starts, and where the first false one after it is."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def weekdays_of(days: np.ndarray) -> np.ndarray:
    """From 0 for Monday to 6 for Sunday."""
    return (days.view(np.int64) + 3) % 7


def _zero_share(zero: np.ndarray) -> float:
    """The chance of a zero, by Laplace's rule, so that a few days prove little."""
    return (np.count_nonzero(zero) + 1) / (len(zero) + 2)


def _weekends(zero: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Fridays, Saturdays and Sundays that repeat the price week after week."""
    shut = np.zeros(len(zero), bool)
    if not (weekdays_of(days[zero]) >= SATURDAY).any():
        return shut
    weekday = weekdays_of(days)
    midweek = weekday < FRIDAY
    if zero[weekday >= SATURDAY].all() and zero[midweek].sum() < midweek.sum() / 2:
        shut = weekday >= SATURDAY
    # The padding can cover only part of the history, and markets have moved their weekends.
    for day in (FRIDAY, SATURDAY, SUNDAY):
        rows = np.flatnonzero(weekday == day)
        starts, stops = runs(zero[rows])
        for start, stop in np.column_stack([starts, stops])[stops - starts >= SHUT_WEEKS]:
            span = slice(rows[start], rows[stop - 1])
            share = _zero_share(zero[span][midweek[span]])
            if share < 0.8 and share ** (stop - start) < CHANCE:
                shut[rows[start:stop]] = True
    return shut


def _halts(returns: np.ndarray, untraded: np.ndarray) -> np.ndarray:
    """Runs of repeats in a market that otherwise moves freely, and nearly every day."""
    zero = returns == 0
    starts, stops = runs(zero)
    last = stops == len(zero)
    long = stops - starts >= np.where(last, LAST_HALT_DAYS, HALT_DAYS)
    # Fewer repeats suffice where the bars show no trading, in a market that always has some.
    idle = np.append(0, np.cumsum(untraded))
    shown = (idle[stops] - idle[starts] >= IDLE_DAYS) & (untraded.mean() < HOLIDAY_SHARES[0])
    halted = np.zeros(len(zero), bool)
    for start, stop, sure in np.column_stack([starts, stops, shown])[long | shown]:
        # An earlier halt says nothing of how the market trades.
        before = returns[:start][~halted[:start]][-NEARBY_DAYS:]
        share = _zero_share(before == 0)
        if share >= ILLIQUID_SHARE or np.median(np.abs(before)) < PEGGED_PERCENT:
            continue
        # Of the many days on which a run could end, only one is the last.
        chance = share ** (stop - start) / (1000 if stop == len(zero) else 1)
        halted[start:stop] = sure or chance < CHANCE
    return halted


def _are_holidays(untraded: np.ndarray, zero: np.ndarray) -> bool:
    """Whether bars without trading come as often as holidays, and make up most of the zeros."""
    often = HOLIDAY_SHARES[0] < untraded.mean() < HOLIDAY_SHARES[1]
    return bool(often and untraded.sum() > zero.sum() / 2)


def _fills_holidays(zero: np.ndarray, days: np.ndarray) -> bool:
    """Whether there are rows for New Year's Day, or for Christmas, and all of them repeat."""
    years = np.arange(days[0].astype("datetime64[Y]"), days[-1].astype("datetime64[Y]")) + 1
    new_year = years.astype("datetime64[D]")
    # A short history needs both, to have two such days.
    for holidays in (new_year, new_year - 7, np.append(new_year, new_year - 7)):
        rows = np.searchsorted(days, holidays)
        rows = rows[days[rows] == holidays]
        if len(rows) >= max(len(years) / 2, 2) and zero[rows].all():
            return True
    return False
