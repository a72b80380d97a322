"""Daily highs and lows, or realised variances: matched to returns, and screened day by day."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.calendar import days_of
from bayesvar.data.series import as_series
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, listing

# A return may lie outside its range by this share of it, as rounding and simple returns put it.
SLACK = 0.1
# Ranges are false while, in more than this share of the latest days, the close is the high or the
# low, or the width is the day before's. They were then made up from opens and closes, or copied.
LATEST_DAYS, FALSE_SHARE = 20, 0.75
SAME = 1e-3  # of a range
REASONS = ("missing", "flat", "impossible", "false")
WANTED = (
    "ranges must be a table with the columns high and low, as bayesvar.read_ranges gives, or one "
    "series of realised variances"
)


class Screened(NamedTuple):
    """Each is (day,)."""

    sizes: np.ndarray  # the true range, or the root of the variance; zero where it is not sound
    faults: np.ndarray  # the place of the reason in `REASONS`, and -1 for a sound day

    def note(self) -> str:
        """How many days are sound, and why the others are not."""
        counts = np.bincount(self.faults + 1, minlength=len(REASONS) + 1)
        faults = [f"{n:,} {why}" for n, why in zip(counts[1:], REASONS, strict=True) if n]
        rest = f"; closes alone on the others ({', '.join(faults)})" if faults else ""
        return f"ranges are used on {counts[0]:,} of {counted(len(self.faults), 'day')}{rest}"

    def warn_of_faults(self, opening: str) -> None:
        """Of any impossible day, and of ranges that mostly fail where they count: at the end."""
        impossible = (self.faults == REASONS.index("impossible")).any()
        if impossible or np.mean(self.faults[-LATEST_DAYS:] >= 0) > 0.5:
            warn(
                f"{opening}{self.note()}. Check that they are of this market and these days.",
                DataWarning,
            )


def aligned(ranges: Any, returns: pd.Series) -> np.ndarray:
    """High and low as (day, 2), a variance as (day, 1), or nothing as (day, 0). NaN is missing."""
    if ranges is None or ranges is False:
        return np.empty((len(returns), 0))
    table, index = _as_table(ranges), returns.index
    if isinstance(table.index, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex):
        own, wanted = pd.Index(days_of(table.index)), pd.Index(days_of(index))
        if not wanted.is_unique:  # several returns a day
            own, wanted = table.index.tz_localize(None), index.tz_localize(None)
        if not own.is_unique:
            raise InputError("ranges has several rows on one day. Keep one row for each return.")
        return table.set_axis(own).reindex(wanted).to_numpy()
    if not returns.attrs.get("reordered"):
        if len(table) == len(index):
            return table.to_numpy()
        if table.index.is_unique and index.isin(table.index).all():
            return table.loc[index].to_numpy()
    raise InputError(
        "Without dates on both, ranges must have one row for each return, oldest first; got "
        f"{len(table)} for {len(index)}. Give both a DatetimeIndex."
    )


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
    """Judge each day's aligned range by that day and earlier ones alone."""
    missing = ~np.isfinite(ranges).all(axis=1) | (ranges.shape[1] == 0)
    values = np.where(missing[:, None], 0, ranges).T
    if len(values) == 2:
        sizes, faults = _judged(values[0], values[1], returns)
    else:
        variance = values.sum(axis=0)
        sizes, faults = np.sqrt(np.abs(variance)), [variance == 0, variance < 0]
    reasons = np.select([missing, *faults], range(len(faults) + 1), -1)
    return Screened(np.where(reasons < 0, sizes, 0), reasons)


def _judged(
    high: np.ndarray, low: np.ndarray, returns: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The true range, which reaches to the last close, and the flat, impossible and false days."""
    width, size = high - low, np.maximum(high, 0) - np.minimum(low, 0)
    # Ranges are in percent and returns may be decimal. A range is usually near twice its return.
    both = (width > 0) & (returns != 0)
    gaps = np.log10(np.divide(size, 2 * np.abs(returns), out=np.ones(len(size)), where=both))
    close = returns * 100 ** np.round(np.cumsum(gaps) / np.maximum(np.cumsum(both), 1) / 2)
    room = np.minimum(high - close, close - low)
    repeated = np.abs(np.diff(width, prepend=0)) <= SAME * width
    suspect = (width > 0) & ((np.abs(room) <= SAME * width) | repeated)
    false = _latest(suspect) > FALSE_SHARE * np.maximum(_latest(width > 0), LATEST_DAYS / 2)
    return size, [width == 0, (width < 0) | (room < -SLACK * size), false]


def _latest(days: np.ndarray) -> np.ndarray:
    return np.convolve(days, np.ones(LATEST_DAYS))[: len(days)]


def _as_table(ranges: Any) -> pd.DataFrame:
    if isinstance(ranges, pd.Series) and list(ranges.index[:2]) == ["high", "low"]:
        ranges = ranges.to_frame().T  # one day's row
    try:
        table = pd.DataFrame(ranges)
    except (TypeError, ValueError):
        raise InputError(f"{WANTED}; got {ranges!r:.60}.") from None
    names = [str(name).lower() for name in table.columns]
    if names.count("high") == names.count("low") == 1:
        table = table.iloc[:, [names.index("high"), names.index("low")]]
    elif names != ["0", "1"] and (len(names) != 1 or names[0] in ("high", "low")):
        raise InputError(f"{WANTED}; got the columns {listing(names)}.")
    try:
        table = table.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{WANTED}; got values that are not numbers.") from None
    rows = as_series(pd.Series(np.arange(len(table)), table.index), "The ranges")
    table = table.iloc[rows.to_numpy(int)].set_axis(rows.index)
    lows = table.iloc[:, -1].dropna()
    if table.shape[1] == 2 and len(lows) >= LATEST_DAYS and (lows > 0).all():
        raise InputError(
            "ranges look like prices. They are percent log distances from the last close: make "
            "them with bayesvar.read_ranges(prices)."
        )
    if table.shape[1] == 1 and (lows < 0).sum() > LATEST_DAYS:
        raise InputError(f"{WANTED}; got one series with many negative values.")
    return table
