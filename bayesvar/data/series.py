"""Checks on the series, and on the numbers by name, that are passed in from Python."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from bayesvar.data.concerns import own_concerns
from bayesvar.data.padding import FRIDAY
from bayesvar.data.repairs import repair
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import counted, label, listing, option

# Below this share of one sign a series cannot be returns: it has no loss, or no gain, to speak of.
SMALLEST_SIGN_SHARE = 0.02
ENOUGH_TO_JUDGE = 20
LEVEL_AUTOCORRELATION = 0.8

# One market's returns, or several markets' by name.
Markets = pd.Series | pd.DataFrame | Mapping[Any, pd.Series | npt.ArrayLike] | npt.ArrayLike


def as_series(values: Any, what: str) -> pd.Series:
    """Finite floats in order of time. Leading NaN, as `diff` leaves, are dropped."""
    series = _one_column(values, what)
    try:
        if series.dtype.kind in "bcmM":
            raise TypeError
        numbers = floats_of(series)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must hold numbers; got values of type {series.dtype}. To read text, "
            "pass it through bayesvar.read_returns."
        ) from None
    index, order = in_order(series.index, what)
    numbers = numbers if order is None else numbers[order]
    if not np.isfinite(numbers).all():
        begun = np.logical_or.accumulate(~np.isnan(numbers))
        numbers, index = numbers[begun], index[begun]
    if (bad := ~np.isfinite(numbers)).any():
        raise InputError(
            f"{what} must be finite, but {bad.sum()} are not: the first is {numbers[bad][0]} "
            f"at {label(index[bad][0])}. Drop those days (.dropna() drops NaN), or take "
            "returns across gaps with bayesvar.read_returns(prices)."
        )
    checked = pd.Series(numbers, index.view(), name=series.name, copy=False)
    checked.attrs = series.attrs
    if isinstance(index, pd.DatetimeIndex):
        checked.attrs["reordered"] = order is not None
    return checked


def floats_of(values: pd.Series | pd.DataFrame) -> np.ndarray:
    """A copy of the values as floats. pandas is asked to convert them only if need be."""
    numbers = values.to_numpy()
    return np.array(numbers if numbers.dtype == float else values.astype(float))


def as_returns(values: Any, what: str = "The returns", keep_padding: bool = False) -> pd.Series:
    """A series that can be returns: not empty, not constant, and not prices.

    Dated returns lose their padded days, unless the caller will see to those.
    """
    series = as_series(values, what)
    if series.empty:
        raise InputError(f"{what} are empty. Pass a series of returns, and check any date range.")
    check_varied(series.to_numpy(), what)
    if keep_padding:
        return series
    if isinstance(series.index, pd.DatetimeIndex):
        mended = repair(series, "levels" if series.attrs.get("kind") == "levels" else "returns")
        for fact in mended.facts:
            warn(f"{what} were padded with zeros: {fact.text}.", DataWarning)
        series = mended.returns
    if series.attrs.keys().isdisjoint(("kind", "note")):  # or else the reader has looked at them
        for concern in own_concerns(series):
            warn(f"{what}: {concern}", DataWarning)
    return series


def without_shut_days(new: pd.Series, old: pd.Series) -> pd.Series:
    """New returns without the zeros on days of the weekend on which the old ones have none."""
    if not (isinstance(new.index, pd.DatetimeIndex) and isinstance(old.index, pd.DatetimeIndex)):
        return new
    weekday, usual = new.index.day_of_week, old.index[-ENOUGH_TO_JUDGE:].day_of_week
    shut = (new.to_numpy() == 0) & (weekday >= FRIDAY) & ~weekday.isin(usual)
    if not shut.any() or usual.nunique() < 5:
        return new
    warn(
        f"The new returns were padded with zeros: dropped {counted(int(shut.sum()), 'day')} on "
        "which the market was shut.",
        DataWarning,
    )
    return new[~shut]


def check_all_read(markets: Any) -> None:
    """Refuse to hold all the markets of a file if some of them had no prices."""
    unread = getattr(markets, "attrs", {}).get("unread")
    # A frame keeps its attrs when the user picks some of its columns.
    if unread and unread["beside"] == len(markets.keys()):
        raise InputError(
            f"There are no prices for {listing(unread['names'])}, and the portfolio would be "
            "wrong without them. Download them again, or choose the other markets with "
            f"{option('series')}."
        )


def check_varied(returns: np.ndarray, what: str) -> None:
    if len(returns) > 1 and np.ptp(returns) == 0:
        raise InputError(
            f"{what} are constant: every value is {returns[0]:g}. Pass returns that vary; "
            "check that the right column was chosen."
        )
    if len(returns) < ENOUGH_TO_JUDGE:
        return
    moving = returns[returns != 0]
    losses = np.mean(moving < 0)
    if min(losses, 1 - losses) < SMALLEST_SIGN_SHARE:
        raise InputError(
            f"{what} look like prices: nearly all have one sign, from {returns.min():g} to "
            f"{returns.max():g}. Turn prices into returns with bayesvar.read_returns(prices), "
            'with kind="levels" for a yield, or subtract 1 from gross returns.'
        )
    centred = (returns - returns.mean()) / np.ptp(returns)
    if centred[1:] @ centred[:-1] > LEVEL_AUTOCORRELATION * (centred @ centred):
        warn(
            f"{what} move like a level, each close to the one before. If they are cumulative "
            "or overlapping returns, pass one-period returns instead.",
            DataWarning,
        )


def split_markets(values: Any) -> dict[Any, Any]:
    """Each market's values by name. In a table of several, NaN means that a market was shut."""
    if isinstance(values, np.ndarray) and values.ndim == 2:
        values = pd.DataFrame(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] > 1:
        if not values.columns.is_unique:
            twice = values.columns[values.columns.duplicated()][0]
            raise InputError(f"Two markets are named {twice!r}. Give each column its own name.")
        return {name: values[name].dropna() for name in values.columns}
    if isinstance(values, Mapping):
        if not values:
            raise InputError("No market was given. Pass at least one series of returns.")
        return dict(values)
    series = _one_column(values, "The returns")
    return {"returns" if series.name is None else series.name: series}


def _one_column(values: Any, what: str) -> pd.Series:
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, str | PathLike):
        raise InputError(
            f"{what} must be numbers; got the name {str(values)!r}. Read the file first, with "
            "bayesvar.read_returns(path)."
        )
    try:
        frame = values if isinstance(values, pd.DataFrame) else pd.DataFrame(np.atleast_1d(values))
    except ValueError:
        raise InputError(
            f"{what} must be one series of numbers. Pass a Series or a list."
        ) from None
    if frame.shape[1] != 1:
        raise InputError(
            f"{what} must be one series; got a table of {frame.shape[1]} columns. Choose one, "
            "or use backtest, which takes several markets."
        )
    column = frame.iloc[:, 0]
    return column if frame is values else column.rename(None)


def as_dates(index: pd.Index) -> pd.Index:
    """An index of periods, ISO text or numbers like 20240131 as dates; any other as it is."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end").normalize()
    if index.dtype.kind in "iu" and len(index) and 19000101 <= index.min() <= index.max() < 22e6:
        index = index.astype(str)  # dates written as 20240131
    if index.inferred_type in ("date", "datetime", "string"):
        try:
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
        except ValueError:
            raise InputError(
                f"The index holds labels such as {index[0]!r}, whose order in time is unknown. "
                "Convert it with pandas.to_datetime, or pass the values alone, oldest first."
            ) from None
    return index


def in_order(index: pd.Index, what: str) -> tuple[pd.Index, np.ndarray | None]:
    """The index `as_dates`, oldest first, and the order of its rows if that had to change."""
    index = as_dates(index)
    if not isinstance(index, pd.DatetimeIndex):
        return index, None
    if index.hasnans:
        raise InputError(f"{what} have a missing date. Drop that row.")
    if index.is_monotonic_increasing and index.is_unique:
        return index, None
    if not index.is_unique:
        raise InputError(
            f"{what} have the date {label(index[index.duplicated()][0])} twice. Keep one row "
            "for each date."
        )
    order = index.argsort()
    return index[order], order


def number_for_each(names: Sequence[Any], given: Any, wanted: str) -> np.ndarray:
    """Finite numbers in the order of `names`. The sentence `wanted` opens any error."""
    if isinstance(given, Mapping | pd.Series):
        if len(given) != len(names) or set(given.keys()) != set(names):
            raise InputError(f"{wanted} Got {', '.join(map(str, given.keys()))}.")
        given = [given[name] for name in names]
    try:
        values = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.array([])
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise InputError(f"{wanted} Got {given!r}.")
    return values
