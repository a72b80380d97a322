"""One series of users' forecasts, checked and matched to its returns day by day."""

from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesvar.checks import check_count, position_sign
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.evaluation.losses import Floats
from bayesvar.evaluation.screening import describe_days, describe_span, screen

Table = TypeVar("Table", pd.Series, pd.DataFrame)

MAX_HORIZON = 260


class Aligned(NamedTuple):
    """Returns and forecasts, matched day by day."""

    days: pd.DataFrame  # return (the position's), var and es, forward in time
    given: pd.Index  # the labels of var as it came, by which further arrays are matched

    def known(self) -> pd.DataFrame:
        """The days that have a return and a VaR."""
        return self.days.dropna(subset=["return", "var"])


def check_horizon(horizon: object) -> int:
    """Return `horizon` if it is a whole number of days, up to a year's."""
    return check_count("horizon", horizon, 1, MAX_HORIZON)


def align_forecasts(
    returns: Any, var: Any, es: Any, alpha: float, position: str, horizon: int = 1
) -> Aligned:
    """Align and check the inputs."""
    sign = position_sign(position)
    realised = _as_series("returns", returns)
    forecast = _as_series("var", var, len(realised))
    if not _has_labels(var):
        _require_length("var", len(forecast), "returns", len(realised))
        forecast.index = realised.index
    elif not _has_labels(returns):
        _require_length("var", len(forecast), "returns", len(realised))
        realised.index = forecast.index
    days = _join(realised, forecast, horizon)
    days["es"] = np.nan
    if es is not None:
        shortfall = _as_series("es", es, len(forecast))
        days["es"] = _match("es", shortfall, _has_labels(es), forecast.index)
    days["return"] *= sign
    screen(days, alpha, sign, horizon)
    return Aligned(days, forecast.index)


def read_regressors(extra: Any, forecasts: Aligned, lags: int) -> Floats:
    """Users' DQ regressors (day, regressor) on the days that have a VaR."""
    values = as_numbers("extra", extra, flags=True)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"extra must have a row for each day and a column for each regressor; got shape "
            f"{values.shape}. Pass a Series, a DataFrame or an array."
        )
    table = pd.DataFrame(values, _as_index("extra", extra.index) if _has_labels(extra) else None)
    table = _match("extra", table, _has_labels(extra), forecasts.given)
    table = table.reindex(forecasts.known().index)
    lacking = table.index[lags:][~np.isfinite(table.to_numpy()[lags:]).all(axis=1)]
    if len(lacking):
        raise InputError(
            f"extra must be finite on every day tested, but is not on {describe_days(lacking)}. "
            "Fill those days, or start var later."
        )
    return table.to_numpy()


def as_numbers(what: str, values: Any, *, flags: bool = False) -> Floats:
    """An array of floats, with NaN for whatever is absent. `flags` admits True and False."""
    if callable(values):
        raise InputError(
            f"{what} must hold numbers; got a method. For a column write frame['{what}']: "
            "frame.var is the pandas method for variance."
        )
    try:
        if _has_labels(values):
            values = values.to_numpy()
        array = np.ma.asarray(values)
        if array.dtype.kind in "cmM" or (array.dtype.kind == "b" and not flags):
            raise TypeError(f"they are of type {array.dtype}")
        absent = np.ma.getmaskarray(array) | pd.isna(array.data)
        return np.where(absent, np.nan, array.data.astype(object)).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must hold numbers, but {error}. Pass a Series or an array of floats."
        ) from None


def _as_series(what: str, values: Any, repeat: int = 0) -> pd.Series:
    """One column of floats. A single number stands for `repeat` equal days."""
    array = as_numbers(what, values)
    if repeat and isinstance(values, Real):
        array = np.full(repeat, array)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or not array.size:
        got = "no values" if values is None or not array.size else f"shape {array.shape}"
        raise InputError(f"{what} must hold one number a day; got {got}. Pass a single series.")
    return pd.Series(array, _as_index(what, values.index) if _has_labels(values) else None)


def _as_index(what: str, index: pd.Index) -> pd.Index:
    if index.inferred_type in ("string", "date", "datetime"):
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce")
        index = index if dates.hasnans else dates
    if index.has_duplicates or (index.nlevels == 1 and index.hasnans):
        faulty = index[index.duplicated() | pd.isna(index.to_numpy())].unique()
        raise InputError(
            f"{what} must have one value for each date, but the date is repeated or absent on "
            f"{describe_days(faulty)}. Pass one series, model and alpha at a time."
        )
    return index


def _match(what: str, values: Table, labelled: bool, labels: pd.Index) -> Table:
    """Label `values` like var: by their own labels if both have some, or else by position."""
    if not labelled or (_is_numbered(labels) and not values.index.isin(labels).all()):
        _require_length(what, len(values), "var", len(labels))
        return values.set_axis(labels)
    _require_overlap(what, values.index, "var", labels)
    return values


def _has_labels(values: object) -> bool:
    return isinstance(values, pd.Series | pd.DataFrame)


def _is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def _is_numbered(index: pd.Index) -> bool:
    """Whether the labels are only pandas' default row numbers."""
    return index.equals(pd.RangeIndex(len(index)))


def _require_length(what: str, length: int, other: str, wanted: int) -> None:
    if length != wanted:
        raise InputError(
            f"Without dates, {what} must be as long as {other} ({wanted}); got {length} values. "
            "Cut them to the same days, or pass Series indexed by date."
        )


def _require_overlap(what: str, index: pd.Index, other: str, wanted: pd.Index) -> None:
    if not index.isin(wanted).any():
        raise InputError(
            f"The dates of {what} ({describe_span(index)}) do not line up with those of "
            f"{other} ({describe_span(wanted)}): none is in both. Give them the same kind of "
            "date, time of day and time zone, or pass arrays to match them by position."
        )


def _join(returns: pd.Series, var: pd.Series, horizon: int) -> pd.DataFrame:
    """The days from the first forecast to the last. A gap in either series stays, as NaN."""
    if _is_numbered(returns.index) and _is_numbered(var.index):
        _require_length("var", len(var), "returns", len(returns))
    returns = _while_known(returns.sort_index() if _is_dated(returns.index) else returns, horizon)
    _require_overlap("var", var.index, "returns", returns.index)
    traded: Any = returns.index
    unmatched: Any = var.index[~var.index.isin(traded) & var.notna().to_numpy()]
    if _is_dated(traded) and len(unmatched):
        # No return is due on a weekday on which the market never trades.
        due = (unmatched > traded[0]) & (unmatched < traded[-1])
        due &= unmatched.day_of_week.isin(traded.day_of_week)
        returns, unmatched = returns.reindex(traded.union(unmatched[due])), unmatched[~due]
        if len(unmatched) == 1 and unmatched[0] > traded[-1]:
            unmatched = unmatched[:0]  # tomorrow's forecast
    if len(unmatched):
        warn(
            f"The dates do not line up: var has no return on {describe_days(unmatched)}, and "
            "those forecasts are left out. Check that both use one calendar, and that each "
            "VaR is dated by the day it is for.",
            DataWarning,
        )
    days = returns.to_frame("return")
    days["var"] = var
    covered = np.flatnonzero(days.index.isin(var.index))
    return days.iloc[covered[0] : covered[-1] + 1].copy()


def _while_known(returns: pd.Series, horizon: int) -> pd.Series:
    """Blanks before the first return are no gap, nor are last ones that lie in the future."""
    known = np.flatnonzero(returns.notna())
    if not len(known):
        raise InputError("returns must hold numbers, but is NaN on every day. Check the column.")
    awaited = len(returns) - 1 - known[-1] <= horizon
    return returns.iloc[known[0] : known[-1] + 1 if awaited else None]
