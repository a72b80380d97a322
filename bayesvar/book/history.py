"""The holdings' returns on one calendar, though they have different holidays, starts and ends."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.holdings import Holdings
from bayesvar.book.proxies import filled
from bayesvar.data.calendar import DAILY_SPACING, spacing_of
from bayesvar.data.time_zones import on_trading_days
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, label, listing

# Shares of the gross exposure. A day on which less than QUORUM traded joins the next one, or a
# hedge would seem to fail on each holiday. The latest day needs less, so that no crash is missed.
QUORUM, LATEST_QUORUM = 0.8, 0.2
MIN_COVER = 0.5  # the history starts once this much has data
MIN_HISTORY = 250  # days, for which it may start earlier
# In calendar days, for daily data. Asian markets shut for up to ten at the new year.
STOPPED_AFTER, LONGEST_CLOSURE = 10, 21
OFTEN_SHUT = 0.25  # a share of the days that holidays cannot explain
MAX_DESCRIBED = 5  # young or stopped holdings with a note each


class History(NamedTuple):
    """Simple returns as (day, holding)."""

    returns: pd.DataFrame  # where there are no data, a proxy's estimate with its noise
    expected: pd.DataFrame  # the same without noise
    estimated: pd.DataFrame  # whether a return is a proxy's
    notes: list[str]
    stopped: list[Any]


def history_of(holdings: Holdings, seed: int) -> History:
    """Daily returns of today's holdings, with a note on each thing that was done to get them."""
    names, exposure = holdings.weights.index, holdings.weights.abs().to_numpy()
    frame = _side_by_side(holdings.returns)
    dated = isinstance(frame.index, pd.DatetimeIndex)
    times = np.arange(len(frame), dtype=float)
    if dated:
        times = (frame.index.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    traded, pace = frame.notna().to_numpy(), np.median(np.diff(times))
    lasts = len(frame) - 1 - traded[::-1].argmax(axis=0)
    stopped = times[-1] - times[lasts] > max(STOPPED_AFTER, 2 * pace)
    live = np.column_stack([_live(times, column, pace) for column in traded.T])
    after = np.arange(len(frame))[:, None] > lasts
    awaited = live | (after & ~stopped)

    kept = ((traded & live) @ exposure >= (QUORUM - 1e-9) * (awaited @ exposure)) & live.any(axis=1)
    reporting = (~after & ~stopped) @ exposure >= (LATEST_QUORUM - 1e-9) * exposure[~stopped].sum()
    end = np.flatnonzero(reporting)[-1]
    kept[end], kept[end + 1 :] = True, False
    rows = np.flatnonzero(kept)
    covered = np.flatnonzero(awaited[rows] @ exposure >= (MIN_COVER - 1e-9) * exposure.sum())
    first = max(min([*covered[:1], len(rows) - MIN_HISTORY]), 0)

    def joined(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[: end + 1], np.r_[0, rows[:-1] + 1])[first:]

    known = joined(live) > 0
    simple = np.where(known, np.expm1(joined(np.where(live & traded, frame, 0)) / 100), np.nan)
    days = frame.index[rows[first:]]
    late = after[rows[first:]] & ~stopped
    returns, expected, proxies = filled(simple, ~late, times[rows[first:]], list(names), seed)

    used = slice(rows[first], end + 1)
    shut = pd.DataFrame(known & (joined(traded) == 0), days, names)
    notes = [*_holiday_notes(int((~kept[used]).sum()), shut)]
    if first:
        notes.append(
            f"The history starts on {label(days[0])}: before, most of the book has no data."
        )
    missing = pd.DataFrame(~known, days, names)
    ends = pd.Series(frame.index[lasts], names)
    notes += _proxy_notes(missing, proxies, ends, list(names[stopped]))
    if len(early := names[lasts > end]):
        notes.append(
            f"Most of the book has no price after {label(days[-1])}, so the portfolio's forecast "
            f"leaves out the later days of {listing(early, 5)}."
        )
    frames = (pd.DataFrame(values, days, names) for values in (returns, expected))
    return History(next(frames), next(frames), missing, notes, list(names[stopped]))


def _side_by_side(markets: dict[Any, pd.Series]) -> pd.DataFrame:
    """(day, holding), with NaN where a holding has no return."""
    indexes = [returns.index for returns in on_trading_days(markets).values()]
    dated = [isinstance(index, pd.DatetimeIndex) for index in indexes]
    if all(dated):
        indexes = [_local_days(pd.DatetimeIndex(index)) for index in indexes]
    elif any(dated) or len({index[-1] for index in indexes}) > 1:
        raise InputError("Markets without dates must be equally long. Give each a DatetimeIndex.")
    days = np.unique(np.concatenate([index.to_numpy() for index in indexes]))
    values = np.full((len(days), len(markets)), np.nan)
    for column, index, returns in zip(values.T, indexes, markets.values(), strict=True):
        column[np.searchsorted(days, index.to_numpy())] = returns.to_numpy()
    return pd.DataFrame(values, pd.Index(days, name="date"))


def _local_days(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    index = index.tz_localize(None).as_unit("us")
    return index.normalize() if spacing_of(index) >= DAILY_SPACING else index


def _live(times: np.ndarray, traded: np.ndarray, pace: float) -> np.ndarray:
    """From a holding's first return to its last, but for long gaps and the returns across them."""
    rows = np.flatnonzero(traded)
    live = np.zeros(len(times), bool)
    live[rows[0] : rows[-1] + 1] = True
    steps = np.diff(times[rows])
    for gap in np.flatnonzero(steps > max(LONGEST_CLOSURE, 4 * pace, 4 * np.median(steps))):
        if rows[gap + 1] - rows[gap] > 1:  # or every market was shut, and no day is missing
            live[rows[gap] + 1 : rows[gap + 1] + 1] = False
    return live


def _holiday_notes(joined: int, shut: pd.DataFrame) -> Iterator[str]:
    if joined:
        yield (
            f"Holidays differ. The returns of {counted(joined, 'day')} on which under "
            f"{QUORUM:.0%} of the book traded are compounded into the next day."
        )
    if days := int(shut.any(axis=1).sum()):
        yield (
            f"On {counted(days, 'day')} a small part of the book was shut, and kept its last "
            f"price until it opened: {listing(shut.columns[shut.any()], 5)}."
        )
    if len(rare := shut.columns[shut.mean() > OFTEN_SHUT]):
        yield _warned(
            f"Prices are missing on over {OFTEN_SHUT:.0%} of the days for {listing(rare, 5)}, "
            "which hides how they move with the others. Give every series at the same frequency."
        )


def _proxy_notes(
    missing: pd.DataFrame, proxies: dict[Any, str], ends: pd.Series, stopped: list[Any]
) -> Iterator[str]:
    young, late = [], []
    for name, proxy in proxies.items():
        absent = missing[name].to_numpy()
        trailing = int(absent[::-1].argmin())
        inner = absent[: len(absent) - trailing]
        leading = int(inner.argmin())
        if leading:
            young.append((leading, name, proxy))
        if gaps := int(inner[leading:].sum()):
            yield f"{name} has gaps. In the portfolio, {counted(gaps, 'day')} come from {proxy}."
        if name in stopped[:MAX_DESCRIBED]:
            yield _warned(
                f"{name} has stopped: its last price is of {label(ends[name])}. It is taken as "
                f"still held. Its own forecast is of that date, and in the portfolio its later "
                f"days come from {proxy}. Update its data, or close the position."
            )
        elif trailing and name not in stopped:
            late.append(name)
    if more := stopped[MAX_DESCRIBED:]:
        yield _warned(f"These have stopped too, and are treated alike: {listing(more)}.")
    young.sort(key=lambda each: -each[0])
    for leading, name, proxy in young[:MAX_DESCRIBED]:
        yield (
            f"{name} starts on {label(missing.index[leading])}. In the portfolio and its backtest, "
            f"the {counted(leading, 'day')} before that come from {proxy}."
        )
    if rest := [name for _, name, _ in young[MAX_DESCRIBED:]]:
        yield f"These also start late, and have their earlier days estimated: {listing(rest)}."
    if late:
        yield (
            f"There is no price yet for {label(missing.index[-1])} of {listing(late, 5)}. The move "
            "since the last one is estimated from the other holdings."
        )


def _warned(note: str) -> str:
    warn(note, DataWarning)
    return note
