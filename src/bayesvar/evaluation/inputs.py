"""Checks on the forecasts that users pass: one series of days, or a long table of several."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha, position_sign
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.evaluation.losses import Floats, check_loss, find_hits, fz0_loss
from bayesvar.evaluation.screening import describe_days, describe_span, screen

Table = TypeVar("Table", pd.Series, pd.DataFrame)

ONLY_SERIES = "returns"  # the name given when a table has no series column


class Aligned(NamedTuple):
    """Returns and forecasts, matched day by day."""

    days: pd.DataFrame  # return (the position's), var and es, forward in time
    given: pd.Index  # the labels of var as it came, by which further arrays are matched

    def known(self) -> pd.DataFrame:
        """The days that have a VaR."""
        return self.days.dropna(subset="var")


def align_forecasts(returns: Any, var: Any, es: Any, alpha: float, position: str) -> Aligned:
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
    days = _join(realised, forecast)
    days["es"] = np.nan
    if es is not None:
        shortfall = _as_series("es", es, len(forecast))
        days["es"] = _match("es", shortfall, _has_labels(es), forecast.index)
    days["return"] *= sign
    screen(days, alpha, sign)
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
            f"{describe_days(faulty)}. Pass one series, model and level at a time."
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


def _join(returns: pd.Series, var: pd.Series) -> pd.DataFrame:
    """The days of `returns` from the first forecast to the last."""
    if _is_numbered(returns.index) and _is_numbered(var.index):
        _require_length("var", len(var), "returns", len(returns))
    _require_overlap("var", var.index, "returns", returns.index)
    days = returns.to_frame("return")
    days["var"] = var
    unmatched = var.index[~var.index.isin(days.index) & var.notna().to_numpy()]
    if _is_dated(days.index):
        days = days.sort_index()
        if len(unmatched) == 1 and unmatched[0] > days.index[-1]:
            unmatched = unmatched[:0]  # tomorrow's forecast
    if len(unmatched):
        warn(
            f"The dates do not line up: var has no return on {describe_days(unmatched)}, and "
            "those forecasts are left out. Check that both use one calendar, and that each "
            "VaR is dated by the day it is for.",
            DataWarning,
        )
    covered = np.flatnonzero(days.index.isin(var.index))
    return days.iloc[covered[0] : covered[-1] + 1].copy()


def read_table(
    what: str, table: object, keys: Sequence[str], numbers: Sequence[str]
) -> pd.DataFrame:
    """The columns series, model, alpha, `keys` and `numbers`, with one row for each key."""
    labels = ["model", "alpha", *keys]
    if not isinstance(table, pd.DataFrame) or table.empty:
        got = "an empty one" if isinstance(table, pd.DataFrame) else type(table).__name__
        raise InputError(f"{what} must be a DataFrame such as a backtest's .{what}; got {got}.")
    if absent := [name for name in (*labels, *numbers) if name not in table]:
        raise InputError(
            f"{what} needs the columns {', '.join([*labels, *numbers])}, but has no "
            f"{', '.join(absent)}. Add or rename them, or pass a backtest's .{what}."
        )
    result = table[labels].reset_index(drop=True).astype({"model": object})
    result["series"] = table["series"].to_numpy() if "series" in table else ONLY_SERIES
    for alpha in result["alpha"].unique():
        check_alpha(alpha)
    faulty = result.duplicated() | result.isna().any(axis=1)
    if faulty.any():
        raise InputError(
            f"{what} must have one row for each {', '.join(result.columns)}, but "
            f"{result[faulty].iloc[0].to_dict()} is repeated or incomplete. Drop or rename it."
        )
    return result.assign(**{name: as_numbers(name, table[name]) for name in numbers})


def read_losses(forecasts: pd.DataFrame, loss: str, position: str) -> pd.DataFrame:
    """The table of forecasts with each row's `loss`, which is NaN where there is no forecast."""
    sign = position_sign(position)
    numbers = ["return", "var", *(["es"] if loss == "fz0" else [])]
    table = read_table("forecasts", forecasts, ["date"], numbers)
    table["return"] *= sign
    _require_same_returns(table)
    if "hit" in forecasts:
        _require_same_hits(table, as_numbers("hit", forecasts["hit"], flags=True), position)
    table["loss"] = np.nan
    for (series, model, alpha), rows in table.groupby(["series", "model", "alpha"], sort=False):
        days = rows.dropna(subset=numbers[1:]).sort_values("date")
        if days.empty:
            continue
        level = check_alpha(alpha)
        where = f"Model {model!r} on {series!r} at alpha={level:g}: "
        screen(days.set_index("date").reindex(columns=["return", "var", "es"]), level, sign, where)
        returns, var = days["return"].to_numpy(), days["var"].to_numpy()
        if loss == "check":
            table.loc[days.index, "loss"] = check_loss(returns, var, level)
        elif days["es"].min() <= 0:
            raise InputError(f"{where}the FZ0 loss needs a positive es. Write NaN where it is not.")
        else:
            table.loc[days.index, "loss"] = fz0_loss(returns, var, days["es"].to_numpy(), level)
    return table


def _require_same_returns(table: pd.DataFrame) -> None:
    returns = table.groupby(["series", "date"])["return"]
    spread = returns.transform("max") - returns.transform("min")
    differs = spread > 1e-4 * table["return"].abs().groupby(table["series"]).transform("median")
    if differs.any():
        row = table[differs].iloc[0]
        raise InputError(
            f"Models must be compared on the same returns, but {row['series']!r} has several on "
            f"{row['date']}. Use one set of units and dates, and a series name for each market."
        )


def _require_same_hits(table: pd.DataFrame, stated: Floats, position: str) -> None:
    """A backtest's frame shows its position only through its hits."""
    returns, var = table["return"].to_numpy(), table["var"].to_numpy()
    clear = np.isfinite(stated) & np.isfinite(var) & ~np.isclose(returns, -var, rtol=1e-4, atol=0)
    wrong = clear & (find_hits(returns, var) != (stated == 1))
    if wrong.any():
        raise InputError(
            f"The hit column disagrees on {wrong.sum()} rows with the hits of a {position} "
            "position and a positive VaR. Pass the backtest's position, or mend var."
        )
