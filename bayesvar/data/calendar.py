"""The days after a series ends, and the exogenous value that each day may see."""

import numpy as np
import pandas as pd

from bayesvar.checks import check_choice
from bayesvar.data.padding import SATURDAY, weekdays_of
from bayesvar.data.time_zones import on_one_clock, wall_times
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import label, option

RECENT_DAYS = 30
DAILY_SPACING, WEEKLY_SPACING, MONTHLY_SPACING = 0.9, 5, 25  # the least, in calendar days
# An exogenous series may start this many days late; those days take the value 0.
LATE_START_DAYS = 5
# In calendar days: longer than any exchange's holiday, and than a long weekend.
STALE_DAYS, AGEING_DAYS = 14, 4
MIN_CHANGES = 6  # to tell on which days of the month a series changes


def following(index: pd.Index, count: int = 1, calendar: str | None = None) -> pd.Index:
    """Labels for the next days, at the series' own frequency.

    Holidays are known only from a `calendar`: an exchange's code, such as "XNYS".
    """
    if calendar is not None:
        return _sessions_after(index, count, calendar)
    if not isinstance(index, pd.DatetimeIndex):
        first = index[-1] + 1 if index.dtype.kind in "iu" else len(index)
        return pd.RangeIndex(first, first + count, name=index.name)
    spacing = spacing_of(index, RECENT_DAYS)
    if DAILY_SPACING <= spacing < WEEKLY_SPACING:
        stamps = pd.DatetimeIndex(_trading_days_after(index, count), name=index.name)
        if index.tz is None:
            return stamps
        return stamps.tz_localize(index.tz, np.ones(count, bool), nonexistent="shift_forward")
    step: pd.offsets.BaseOffset
    if spacing >= MONTHLY_SPACING:
        step = pd.offsets.MonthEnd(round(spacing / 30.4))
        return pd.date_range(index[-1] + pd.offsets.MonthEnd(0), periods=count + 1, freq=step)[1:]
    if spacing >= WEEKLY_SPACING:
        step = pd.offsets.Week(round(spacing / 7))
    else:
        step = pd.offsets.Second(max(round(spacing * 86400), 1))
    return pd.date_range(index[-1] + step, periods=count, freq=step, name=index.name)


def _trading_days_after(index: pd.DatetimeIndex, count: int) -> np.ndarray:
    """On the days of the week on which the market has lately traded, at its last time of day."""
    stamps = wall_times(index)[-RECENT_DAYS:]
    days, traded = stamps.astype("datetime64[D]"), np.arange(7) < SATURDAY
    if len(days) > 14:
        traded = np.bincount(weekdays_of(days), minlength=7) > 0
    later = np.busday_offset(days[-1], np.arange(1, count + 1), "backward", traded.tolist())
    return stamps[-1] + (later - days[-1])


def _sessions_after(index: pd.Index, count: int, calendar: str) -> pd.DatetimeIndex:
    try:
        import exchange_calendars
    except ImportError:
        raise InputError(
            f"{option('calendar')} needs another package. Run: pip install exchange-calendars"
        ) from None
    codes = exchange_calendars.get_calendar_names()
    alike = (code for code in codes if code.upper() == str(calendar).upper())
    code = check_choice("calendar", next(alike, str(calendar).upper()), codes)
    if period_of(index) != "trading day":
        raise InputError(f"{option('calendar')} is for daily returns with dates. Leave it out.")
    last = pd.Timestamp(days_of(index[-1:])[0])
    days = pd.DatetimeIndex([])
    # The longer span is for long closures, but can pass the last year whose holidays are known.
    for span in (count * 7 // 5 + 1, count * 7 // 5 + 4, 2 * count + 14, 2 * count + 180):
        try:
            end = last + pd.Timedelta(days=span)
            sessions = exchange_calendars.get_calendar(code, last, end).sessions
        except exchange_calendars.errors.NoSessionsError:
            continue
        except ValueError:
            break
        if len(days := sessions[sessions > last]) >= count:
            break
    if len(days) < count:
        raise InputError(
            f"The calendar {code} does not know the trading days after {label(last)}. Upgrade "
            f"exchange-calendars, or leave {option('calendar')} out."
        )
    if last not in sessions:
        warn(
            f"The returns end on {label(last)}, when {code} was shut. Is it the right calendar?",
            DataWarning,
        )
    return pd.DatetimeIndex(days[:count], name=index.name).tz_localize(pd.DatetimeIndex(index).tz)


def describe_horizon(index: pd.Index, horizon: int = 1, calendar: str | None = None) -> str:
    """What a forecast is for, as in "the next trading day after 2018-12-31"."""
    period = period_of(index)
    span = f"the next {period}" if horizon == 1 else f"the next {horizon} {period}s"
    if not isinstance(index, pd.DatetimeIndex):
        return span
    day = describe_day(index, horizon, calendar)
    if period == "trading day" and calendar is None:
        return f"{span} {day}"
    return f"{span} ({day})" if period == "trading day" and horizon == 1 else f"{span} (to {day})"


def describe_day(index: pd.Index, horizon: int = 1, calendar: str | None = None) -> str:
    """A forecast's last day for a table, or "after 2018-12-31" if a holiday could move it."""
    if period_of(index) == "trading day" and calendar is None:
        return f"after {label(index[-1])}"
    return label(following(index, horizon, calendar)[-1], "")


def period_of(index: pd.Index) -> str:
    """What one return spans, in a word."""
    if not isinstance(index, pd.DatetimeIndex):
        return "period"
    spacing = spacing_of(index, RECENT_DAYS)
    names = {"trading day": (DAILY_SPACING, WEEKLY_SPACING), "week": (6, 9), "month": (27, 33)}
    return next((name for name, (a, b) in names.items() if a <= spacing < b), "period")


def align_exog(exog: pd.Series, index: pd.Index) -> np.ndarray:
    """For each day of `index`, the last exogenous value dated strictly before the next day.

    A week or a month is dated by its end, so for those it is the last value up to that date.
    """
    if not (isinstance(exog.index, pd.DatetimeIndex) and isinstance(index, pd.DatetimeIndex)):
        return _by_position(exog, index)
    spacing, own = spacing_of(index), exog.index
    if spacing >= DAILY_SPACING:
        both = on_one_clock({"exog": own, "the returns": index})
        own, index = map(pd.DatetimeIndex, both.values())
    known = days_of(own)
    targets = days_of(index) + 1 if spacing >= WEEKLY_SPACING else days_and_next(index)[1:]
    rows = np.searchsorted(known, targets, side="left") - 1
    if (rows < 0).sum() > min(LATE_START_DAYS, len(rows) - 1):
        begins = f"starts on {label(own[0])}" if len(exog) else "is empty"
        raise InputError(
            f"exog {begins}, but the returns start on {label(index[0])}. Give an exogenous "
            "series that covers them, or start the returns later."
        )
    age = np.where(rows < 0, 0, (targets - known[rows]).astype(int))
    usual = spacing_of(own)
    if usual >= MONTHLY_SPACING > spacing:
        _check_not_dated_by_start(known)
    elif usual < WEEKLY_SPACING and spacing < MONTHLY_SPACING:  # it may have been filled forward
        changes = np.flatnonzero(np.diff(exog.to_numpy()))
        if MIN_CHANGES <= len(changes) < len(exog) / 10:
            _check_not_dated_by_start(known[changes + 1])
    if age[-1] > STALE_DAYS + 2 * usual:
        raise InputError(
            f"exog has no value after {known[rows[-1]]}, but one is needed for {targets[-1]}. "
            "Extend the exogenous series, or end the returns earlier."
        )
    stale = age > STALE_DAYS + 2 * usual
    stale[-1] |= age[-1] > AGEING_DAYS * max(usual, 1)
    if stale.any():
        day = int(stale.argmax())
        warn(
            f"The exogenous value used for {targets[day]} is {age[day]} days old. Check exog "
            "for missing days.",
            DataWarning,
        )
    return np.where(rows < 0, 0, exog.to_numpy()[rows])


def _check_not_dated_by_start(days: np.ndarray) -> None:
    """FRED and Yahoo date a month's or a quarter's figure by its first day or trading day."""
    firsts = days.astype("datetime64[M]").astype("datetime64[D]")
    if np.mean(np.busday_count(firsts, days) == 0) > 0.75:
        warn(
            "exog is dated on the 1st of the month. If each value describes the period that "
            "starts then, forecasts use it before it was known, which leaks the month into a "
            "backtest. Date each value on the day it was published.",
            DataWarning,
        )


def _by_position(exog: pd.Series, index: pd.Index) -> np.ndarray:
    """Series that end on one label may differ by the few leading NaN that were dropped."""
    late = len(index) - len(exog)
    shared = min(len(index), len(exog))
    same_end = shared and exog.index[-shared:].equals(index[-shared:])
    if late and not (same_end and late <= LATE_START_DAYS):
        raise InputError(
            f"Without dates on both, exog must have one value for each return; got "
            f"{len(exog)} for {len(index)}. Give both a DatetimeIndex, or equal lengths."
        )
    return np.append(np.zeros(max(late, 0)), exog.to_numpy()[-shared:])


def days_of(index: pd.Index) -> np.ndarray:
    """Each market's own calendar date, whatever its time zone."""
    return wall_times(index).astype("datetime64[D]")


def days_and_next(index: pd.Index) -> np.ndarray:
    """The dates of the returns, and then that of the return to come."""
    return np.append(days_of(index), days_of(following(index)))


def spacing_of(index: pd.Index, latest: int = 0) -> float:
    """The usual number of calendar days between observations: all, or so many of the `latest`."""
    stamps = wall_times(index)[-latest:]
    gaps = np.sort(np.diff(stamps) / np.timedelta64(1, "D"))
    return float(gaps[len(gaps) // 2] + gaps[(len(gaps) - 1) // 2]) / 2 if len(gaps) else 1.0
