"""Daily highs and lows, or realised variances: matched to returns, and screened day by day."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.calendar import days_of
from bayesvar.data.jumps import LATEST_RETURNS
from bayesvar.data.series import floats_of, in_order
from bayesvar.data.time_zones import wall_times
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, listing

# A return may lie outside its range by this share of it, as rounding and simple returns put it.
SLACK = 0.1
# Ranges are false while, in more than this share of the latest days, the close is the high or the
# low, or the width is the day before's. They were then made up from opens and closes, or copied.
LATEST_DAYS, FALSE_SHARE = 20, 0.75
SAME = 1e-3  # of a range
# A high or low is wild if it lies beyond both closes by this many of the latest days' ranges, and
# this many times the day's return. The flash crashes of 2010 and 2015 stay under one or the other.
WILD_RANGES, WILD_RETURNS, MIN_TO_COMPARE = 12, 8, 5
SHORT_FILE = 50  # days; from here on, the loss of a first range or two no longer matters
# Evidence that ranges belong to the next return: a point for a day that shows it, and a penalty for
# one that refutes it. In 120 sound markets the score never passed 6.
MISDATED_POINTS, REFUTING_POINTS = 12, 1.5
REASONS = ("missing", "flat", "impossible", "false", "wild")
MISDATED = (
    "the highs and lows belong to the next day's return, as in Yahoo's currency files, and would "
    "let a backtest see the future. They are moved to that day."
)
WANTED = (
    "ranges must be a table with the columns high and low, as bayesvar.read_ranges gives, or one "
    "series of realised variances"
)


class Screened(NamedTuple):
    """Each is (day,), but for `bars`."""

    sizes: np.ndarray  # the true range, or the root of the variance; zero where it is not sound
    faults: np.ndarray  # the place of the reason in `REASONS`, and -1 for a sound day
    moved: np.ndarray  # whether the range was taken from the row before
    bars: np.ndarray  # as `as_bars` gives them, and zero where they are not sound

    def note(self) -> str:
        """How many days are sound, and why the others are not."""
        counts = np.bincount(self.faults + 1, minlength=len(REASONS) + 1)
        faults = [f"{n:,} {why}" for n, why in zip(counts[1:], REASONS, strict=True) if n]
        rest = f"; closes alone on the others ({', '.join(faults)})" if faults else ""
        if moved := int(self.moved.sum()):
            rest += f"; {moved:,} are taken from the row before"
        return f"ranges are used on {counts[0]:,} of {counted(len(self.faults), 'day')}{rest}"

    def bad_ticks(self) -> np.ndarray:
        """The places of the latest days that have a wild high or low."""
        wild = np.flatnonzero(self.faults == REASONS.index("wild"))
        return wild[wild >= len(self.faults) - LATEST_RETURNS]

    def warn_of_faults(self, opening: str) -> None:
        """Of misdated or impossible days, and of ranges that fail where they count: at the end."""
        impossible = (self.faults == REASONS.index("impossible")).any()
        if self.moved.any():
            warn(f"{opening}{MISDATED}", DataWarning)
        elif impossible or len(self.bad_ticks()) or np.mean(self.faults[-LATEST_DAYS:] >= 0) > 0.5:
            warn(
                f"{opening}{self.note()}. Check that they are of this market and these days.",
                DataWarning,
            )


def aligned(ranges: Any, returns: pd.Series) -> np.ndarray:
    """High and low as (day, 2), a variance as (day, 1), or nothing as (day, 0). NaN is missing."""
    if ranges is None or ranges is False:
        return np.empty((len(returns), 0))
    (values, own), index = _checked(ranges), returns.index
    if isinstance(own, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        return _on_dates(values, own, index)
    if not returns.attrs.get("reordered"):
        if len(own) == len(index):
            return values
        if own.is_unique and index.isin(own).all():
            return values[own.get_indexer(index)]
    raise InputError(
        "Without dates on both, ranges must have one row for each return, oldest first; got "
        f"{len(own)} for {len(index)}. Give both a DatetimeIndex."
    )


def _on_dates(values: np.ndarray, own: pd.Index, index: pd.Index) -> np.ndarray:
    """The rows of `values` for the days of `index`. Both indexes are in order."""
    known, wanted = days_of(own), days_of(index)
    if (wanted[1:] == wanted[:-1]).any():  # several returns a day
        known, wanted = (wall_times(x).astype("datetime64[ns]") for x in (own, index))
    known, wanted = known.view(np.int64), wanted.view(np.int64)
    if (known[1:] <= known[:-1]).any():
        raise InputError("ranges has several rows on one day. Keep one row for each return.")
    if np.array_equal(known, wanted):
        return values
    if not len(known):
        return np.full((len(wanted), values.shape[1]), np.nan)
    rows = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    found = values.take(rows, axis=0)
    found[known[rows] != wanted] = np.nan
    return found


def appended(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The aligned ranges of two runs of days, one after the other."""
    widths = {old.shape[1], new.shape[1]} - {0}
    if len(widths) > 1:
        raise InputError(
            "A fit takes highs and lows, or realised variances, but not one after the other. Give "
            "the kind that it was made with, or fit again."
        )
    width = max(widths, default=0)
    return np.concatenate(
        [x if x.shape[1] else np.full((len(x), width), np.nan) for x in (old, new)]
    )


def screened(ranges: np.ndarray, returns: np.ndarray) -> Screened:
    """Judge each day's aligned range by that day and earlier ones.

    Only whether ranges are misdated is judged by later days too, since that takes weeks to show.
    """
    moved = np.zeros(len(ranges), bool)
    if ranges.shape[1] == 2:
        returns = _in_percent(returns, ranges)
        ranges, moved = on_their_days(ranges, returns)
    columns = np.ascontiguousarray(ranges.T)
    missing = ~np.isfinite(columns).all(axis=0) | (len(columns) == 0)
    values = np.where(missing, 0, columns)
    if len(values) == 2:
        sizes, faults = _judged(values[0], values[1], returns)
    else:
        variance = values.sum(axis=0)
        sizes, faults = np.sqrt(np.abs(variance)), [variance == 0, variance < 0]
    reasons = np.full(len(missing), -1)
    for reason, days in reversed(list(enumerate([missing, *faults]))):  # the first one counts
        reasons[days] = reason
    bars = as_bars(ranges) * (reasons < 0)[:, None] if len(values) else np.zeros((len(ranges), 2))
    return Screened(np.where(reasons < 0, sizes, 0), reasons, moved, bars)


def on_their_days(ranges: np.ndarray, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Highs and lows with those that belong to the next return moved to it, and where that was.

    A day's range holds its close, and nearly always the close before. A misdated one holds the
    close after instead. The evidence is summed day by day, as in Page's CUSUM test. Once it
    suffices, ranges are moved from the first of the days that gave it, so that none of them leaks.
    `returns` are in percent, like the ranges.
    """
    high, low = ranges[:-1].T
    slack = SLACK / 2 * (high - low)
    top, bottom, close = high + slack, low - slack, returns[:-1]
    spans_own_day = (np.minimum(close, 0) >= bottom) & (np.maximum(close, 0) <= top)
    mended, moved = ranges, np.zeros(len(ranges), bool)
    # In a file a range is measured from its own row's last close. One that was shifted afterwards
    # is measured from the right close already.
    for base in (close, np.zeros(len(close))):
        holds_next = (base + returns[1:] >= bottom) & (base + returns[1:] <= top)
        points = np.where(holds_next, ~spans_own_day, -REFUTING_POINTS) * (slack > 0)
        days = np.flatnonzero(_convinced(points) & ~moved[1:])
        if len(days):
            mended = mended.copy()
            mended[days + 1], moved[days + 1] = ranges[days] - base[days, None], True
    if moved[1:2].any():
        mended[0] = np.nan  # its own range would be in the row before the first
    return mended, moved


def _convinced(points: np.ndarray) -> np.ndarray:
    """The runs of days on which the score is above zero, if it reaches `MISDATED_POINTS`."""
    convinced, total = np.zeros(len(points), bool), np.cumsum(np.append(0, points))
    if (total - np.minimum.accumulate(total)).max() < MISDATED_POINTS:
        return convinced
    score, start, sure = 0.0, 0, False
    for day, point in enumerate(points.tolist()):
        # The cap lets a vendor's return to sound ranges be noticed within weeks.
        score = min(max(score + point, 0), 1.5 * MISDATED_POINTS)
        if score == 0:
            start, sure = day + 1, False
        elif score >= MISDATED_POINTS and not sure:
            sure = True
            # A vendor hardly changes its ways in a file's first few days.
            convinced[start if start > LATEST_DAYS / 2 else 0 : day] = True
        convinced[day] = sure
    return convinced


def as_bars(ranges: Any) -> Any:
    """High and low as (day, 2), and zero on a day that lacks one. In NumPy or in JAX.

    The root of a realised variance stands for a range with the last close in its middle.
    """
    xp, values = ranges.__array_namespace__(), ranges.reshape(len(ranges), -1)
    known = xp.isfinite(values[:, :1]) & xp.isfinite(values[:, -1:])
    values = xp.where(known, values, 0)
    if values.shape[1] == 2:
        return values
    half = xp.sqrt(xp.abs(values)) / 2
    return xp.concat([half, -half], axis=1)


def _true_range(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """The day's range, stretched to reach the last close."""
    return np.asarray(np.maximum(high, 0) - np.minimum(low, 0))


def _in_percent(returns: np.ndarray, ranges: np.ndarray) -> np.ndarray:
    """Ranges are in percent and returns may be decimal. A range is about twice its return."""
    high, low = ranges.T
    size = _true_range(high, low)
    both = np.isfinite(size) & (high > low) & (returns != 0)
    gaps = np.log10(np.divide(size, 2 * np.abs(returns), out=np.ones(len(size)), where=both))
    counts = np.cumsum(both)
    powers = np.round(np.cumsum(gaps) / np.maximum(counts, 1) / 2)
    scaled = returns * np.power(100, powers, out=np.ones(len(size)), where=powers != 0)
    if len(returns) >= SHORT_FILE:
        return scaled
    # A few days, as in a file of this morning's prices, may just have closed where they began.
    unsure = (counts < MIN_TO_COMPARE) & (powers > 0) & ((scaled < low) | (scaled > high))
    return np.where(unsure & (low <= returns) & (returns <= high), returns, scaled)


def _judged(
    high: np.ndarray, low: np.ndarray, close: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The true range, which reaches to the last close, and the days with each later fault."""
    width, size = high - low, _true_range(high, low)
    room = np.minimum(high - close, close - low)
    repeated = np.abs(np.diff(width, prepend=0)) <= SAME * width
    suspect = (width > 0) & ((np.abs(room) <= SAME * width) | repeated)
    known = _latest(width > 0)
    false = _latest(suspect) > FALSE_SHARE * np.maximum(known, LATEST_DAYS / 2)
    # The geometric mean, which one bad tick hardly moves.
    logs = np.log(size, out=np.zeros(len(size)), where=width > 0)
    usual = np.where(known >= MIN_TO_COMPARE, np.exp(_latest(logs) / np.maximum(known, 1)), np.inf)
    beyond = np.maximum(high - np.maximum(close, 0), np.minimum(close, 0) - low)
    wild = beyond > np.maximum(
        WILD_RANGES * np.append(np.inf, usual[:-1]), WILD_RETURNS * abs(close)
    )
    return size, [width == 0, (width < 0) | (room < -SLACK * size), false, wild]


def _latest(days: np.ndarray) -> np.ndarray:
    """Each day's sum over the `LATEST_DAYS` that end with it."""
    sums = np.cumsum(days)
    sums[LATEST_DAYS:] = sums[LATEST_DAYS:] - sums[:-LATEST_DAYS]
    return sums


def _checked(ranges: Any) -> tuple[np.ndarray, pd.Index]:
    """The numbers as (day, 2) or (day, 1), oldest first, and their index."""
    if isinstance(ranges, pd.Series) and list(ranges.index[:2]) == ["high", "low"]:
        ranges = ranges.to_frame().T  # one day's row
    try:
        table = ranges if isinstance(ranges, pd.DataFrame) else pd.DataFrame(ranges)
    except (TypeError, ValueError):
        raise InputError(f"{WANTED}; got {ranges!r:.60}.") from None
    names = [str(name).lower() for name in table.columns.tolist()]
    if names.count("high") == names.count("low") == 1 and names != ["high", "low"]:
        table = table.iloc[:, [names.index("high"), names.index("low")]]
    elif names not in (["high", "low"], ["0", "1"]) and (
        len(names) != 1 or names[0] in ("high", "low")
    ):
        raise InputError(f"{WANTED}; got the columns {listing(names)}.")
    try:
        values = floats_of(table)
    except (TypeError, ValueError):
        raise InputError(f"{WANTED}; got values that are not numbers.") from None
    index, order = in_order(table.index, "The ranges")
    values = values if order is None else values[order]
    lows = values[:, -1][~np.isnan(values[:, -1])]
    if table.shape[1] == 2 and len(lows) >= LATEST_DAYS and (lows > 0).all():
        raise InputError(
            "ranges look like prices. They are percent log distances from the last close: make "
            "them with bayesvar.read_ranges(prices)."
        )
    if table.shape[1] == 1 and (lows < 0).sum() > LATEST_DAYS:
        raise InputError(f"{WANTED}; got one series with many negative values.")
    return values, index
