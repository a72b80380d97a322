"""Appending new days to a series of returns, with the checks that they continue it."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.calendar import (
    DAILY_SPACING,
    RECENT_DAYS,
    WEEKLY_SPACING,
    days_of,
    following,
    spacing_of,
)
from bayesvar.data.jumps import inherit_jumps
from bayesvar.data.series import ENOUGH_TO_JUDGE, as_series, check_varied, without_shut_days
from bayesvar.data.units import units_of, with_units
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import label

# Percent and decimal returns differ by 100; calm and crisis by about 10.
SUSPECT_RATIO = 30
MIN_TO_LOOK_SMALL = 3
HOLIDAYS = 2  # trading days in a row that may be skipped without a warning


def with_later_days(old: pd.Series, given: Any) -> pd.Series:
    """The returns followed by those `given`, or `old` itself if none is."""
    new = given
    if not _plainly_next(old, given):
        new = as_series(given, "The new returns")
        if new.empty and np.size(given):
            raise InputError("The new returns are NaN. Pass the days that have a return.")
        new = without_shut_days(new, old)
        if new.empty:
            return old
        new = _continuing(old, new)
    values, added = old.to_numpy(), new.to_numpy()
    _check_units(values, added)
    index = old.index.append(new.index)
    returns = pd.Series(np.concatenate([values, added]), index, name=old.name, copy=False)
    inherit_jumps(returns, old, given)
    return with_units(returns, units_of(old))


def dated(series: pd.Series) -> bool:
    return isinstance(series.index, pd.DatetimeIndex)


def in_zone_of(old: pd.Index, new: pd.Index) -> pd.DatetimeIndex:
    """Daily stamps keep their own calendar date, and times of day their instant."""
    zone, index = pd.DatetimeIndex(old).tz, pd.DatetimeIndex(new)
    if zone and index.tz and not index.is_normalized:
        return index.tz_convert(zone)
    return index.tz_localize(None).tz_localize(zone)


def _plainly_next(old: pd.Series, new: Any) -> bool:
    """Whether `new` is one finite return, dated like the others and a day or a weekend later.

    That is the morning's usual case, for which pandas' checks would take most of the time.
    """
    if not (isinstance(new, pd.Series) and len(new) == 1 and new.dtype == float):
        return False
    before, index = old.index, new.index
    if not (before.dtype.kind == "M" and isinstance(before.dtype, np.dtype)):
        return False
    if not (index.dtype == before.dtype and index.name == before.name):
        return False
    stamps = np.append(before.values[-RECENT_DAYS:], index.values)
    gaps = (stamps[1:] - stamps[:-1]) / np.timedelta64(1, "D")
    value = new.values[0]  # a zero may be a day when the market was shut
    daily = (gaps == gaps.round()).all() and 2 * (gaps < WEEKLY_SPACING).sum() > len(gaps) + 1
    return bool(daily and 1 <= gaps[-1] <= HOLIDAYS + 1 and np.isfinite(value) and value != 0)


def _continuing(old: pd.Series, new: pd.Series) -> pd.Series:
    if not (dated(old) and dated(new)):
        seen: Any = (
            new.index.intersection(old.index) if old.index.is_unique and new.index.is_unique else []
        )
        if len(seen) and new[seen].any() and new[seen].equals(old[seen]):
            raise InputError(
                f"The fit has already seen {len(seen)} of these returns. Pass only the later days."
            )
        return new.set_axis(following(old.index, len(new)))
    before = pd.DatetimeIndex(old.index)
    index = in_zone_of(before, new.index)
    same_day = spacing_of(before) >= DAILY_SPACING and days_of(index)[0] == days_of(before)[-1]
    if index[0] <= before[-1] or same_day:
        raise InputError(
            f"The new returns start on {label(index[0])}, but the fit already reaches "
            f"{label(old.index[-1])}. Pass only the later days, or fit again."
        )
    if days_of(index)[0] > days_of(following(before, HOLIDAYS + 1))[-1]:
        warn(
            f"The fit ends on {label(old.index[-1])} and the new returns start on "
            f"{label(index[0])}. If the market traded in between, pass those days too.",
            DataWarning,
        )
    usual, pace = spacing_of(before), spacing_of(pd.DatetimeIndex(before[-1:].append(index)))
    if usual >= WEEKLY_SPACING and pace < usual / 2:
        warn(
            f"The fit's returns are {usual:g} days apart, and the new ones {pace:g}. Pass returns "
            "over the same period, such as those of bayesvar.weekly.",
            DataWarning,
        )
    return new.set_axis(index.rename(old.index.name))


def _check_units(old: np.ndarray, new: np.ndarray) -> None:
    if len(new) >= ENOUGH_TO_JUDGE and new.any():
        check_varied(new, "The new returns")
    before, now = np.abs(old).mean(), np.abs(new).mean()
    # A daily job passes one return at a time, so the latest few are judged together.
    latest = np.abs(np.append(old, new)[-max(len(new), MIN_TO_LOOK_SMALL) :]).mean()
    small = now > 0 and latest < before / SUSPECT_RATIO
    if small or now > SUSPECT_RATIO * before:
        warn(
            f"The new returns average {now:.3g} in size, against {before:.3g} before. Check "
            "that they are returns, in the same units.",
            DataWarning,
        )
