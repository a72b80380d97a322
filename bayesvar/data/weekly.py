"""Weekly returns from daily ones."""

from typing import Any

import numpy as np
import pandas as pd

from bayesvar.checks import check_choice
from bayesvar.data.jumps import inherit_jumps
from bayesvar.data.series import as_returns, split_markets
from bayesvar.data.units import Data, units_of, with_units
from bayesvar.errors import InputError
from bayesvar.text import label

# What a simple return of 100% is written as; log returns add up in any units.
_WHOLE = {"log": None, "simple": 1.0, "simple-percent": 100.0}
_SATURDAY, _WEEK = 5, 7
# The weeks at each end that show on which weekdays the market usually trades.
_WEEKS_TO_JUDGE = 26


def weekly(returns: Data, compounding: str = "log") -> Data:
    """Each week's return, from Friday's close to Friday's close.

    Parameters
    ----------
    returns
        Daily returns with dates: a Series, or a DataFrame of markets.
    compounding
        "log" adds the returns, which is exact for those that `read_returns` makes of prices
        or of levels.
        "simple" compounds fractions, and "simple-percent" percentages.

    Returns
    -------
    Series or DataFrame
        In the same units, and dated on Fridays even if the market was shut. A week without a
        return has no row. The first and the last week are dropped if the data cover only part of
        them, because part of a week would understate its risk; `.attrs["note"]` says so.

    Examples
    --------
    >>> import bayesvar as bv
    >>> weeks = bv.weekly(bv.example())
    >>> f"{weeks.index[-1]:%A %Y-%m-%d}: {weeks.iloc[-1]:.2f}"
    'Friday 2018-12-28: 2.82'
    """
    whole = _WHOLE[check_choice("compounding", compounding, _WHOLE)]
    if isinstance(returns, pd.DataFrame) and returns.shape[1] > 1:
        markets = {k: _one_market(v, whole)[0] for k, v in split_markets(returns).items()}
        result: Any = pd.concat(markets, axis=1, sort=True)
        note = "Weekly returns to Fridays, without any partial first or last week."
    else:
        result, note = _one_market(returns, whole)
    earlier = getattr(returns, "attrs", {}).get("note", "")
    result.attrs = {"note": f"{earlier} {note}".strip()}
    inherit_jumps(result, returns)
    if getattr(returns, "attrs", {}).get("kind") == "levels":
        result.attrs["kind"] = "levels"
    if isinstance(returns, pd.Series):
        units = units_of(returns)
        if units.capital == whole:  # or the days were not joined as their units need
            with_units(result, units)
    return result


def _one_market(values: Any, whole: float | None) -> tuple[pd.Series, str]:
    daily = as_returns(values)
    if not isinstance(daily.index, pd.DatetimeIndex):
        raise InputError(
            "Weekly returns need dates, and these returns have none. Give a Series with a "
            "DatetimeIndex, or a file with a column of dates."
        )
    days = daily.index.tz_localize(None).normalize()
    gaps = np.diff(days.unique().to_numpy()) / np.timedelta64(1, "D")
    if len(gaps) and np.median(gaps) > _WEEK:
        raise InputError(
            f"Weekly returns are made of daily ones, but these are {np.median(gaps):g} days "
            "apart. Use them as they are."
        )
    places = (days.day_of_week.to_numpy() - _SATURDAY) % _WEEK
    fridays = days + pd.to_timedelta(_WEEK - 1 - places, unit="D")
    weeks = _compounded(daily, fridays, whole)
    partial = {}
    if places[0] > _usual(places, fridays, weeks.index[1 : _WEEKS_TO_JUDGE + 1]).min():
        partial[weeks.index[0]] = "first"
    if places[-1] < _usual(places, fridays, weeks.index[-_WEEKS_TO_JUDGE - 1 : -1]).max():
        partial[weeks.index[-1]] = "last"
    weeks = weeks.drop(list(partial))
    if weeks.empty:
        raise InputError(
            f"The returns from {label(days[0])} to {label(days[-1])} hold no whole week. Give a "
            "longer history."
        )
    notes = [f"Dropped the partial {end} week, to {label(day)}." for day, end in partial.items()]
    index = pd.DatetimeIndex(weeks.index, name=daily.index.name).as_unit(daily.index.unit)
    return weeks.set_axis(index), " ".join([f"{len(weeks):,} weekly returns to Fridays.", *notes])


def _compounded(daily: pd.Series, fridays: pd.Index, whole: float | None) -> pd.Series:
    if whole is None:
        return daily.groupby(fridays).sum()
    if daily.min() < -whole:
        raise InputError(
            f"A simple return cannot be below {-whole:g}; got {daily.min():g} on "
            f"{label(daily.idxmin())}. Use compounding='simple-percent' for percentages, or "
            "'log' for log returns."
        )
    return whole * ((1 + daily / whole).groupby(fridays).prod() - 1)


def _usual(places: np.ndarray, fridays: pd.Index, weeks: pd.Index) -> np.ndarray:
    """The days after Saturday that most of these weeks have; Monday to Friday if too few tell."""
    counts = np.array([fridays[places == place].unique().isin(weeks).sum() for place in range(7)])
    usual = np.flatnonzero(2 * counts > len(weeks))
    return usual if len(weeks) > 2 and len(usual) else np.arange(2, _WEEK)
