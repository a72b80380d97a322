"""Exogenous series: the regressors of a recursion, and their later values."""

from typing import Any, cast

import numpy as np
import pandas as pd

from bayesvar.data.calendar import align_exog
from bayesvar.data.series import as_series, split_markets
from bayesvar.errors import InputError
from bayesvar.fitting.later_days import dated, in_zone_of
from bayesvar.text import label

Regressors = tuple[pd.Series, ...]


def exog_series(exog: Any) -> tuple[pd.Series, ...]:
    """Each column of `exog`. As with markets, NaN in a table of several is a day without one."""
    if exog is None:
        return ()
    table = pd.DataFrame(exog) if np.ndim(exog) == 2 else exog
    columns = split_markets(table)
    series = tuple(as_series(x, "The values of exog") for x in columns.values())
    return series if len(series) == 1 else tuple(map(pd.Series.rename, series, columns))


def exog_by_day(exog: Regressors, returns: pd.Series) -> np.ndarray:
    """As `Sample.exog` holds them."""
    if not all(map(dated, exog)) and returns.attrs.get("reordered"):
        raise InputError(
            "The returns were not oldest first, and exog has no dates to follow them by. "
            "Give exog a DatetimeIndex, or put both in order of time."
        )
    columns = [align_exog(series, returns.index) for series in exog]
    if len(columns) > 1:
        return np.column_stack(columns)
    return columns[0] if columns else np.zeros(len(returns))


def with_later_exog(exog: Regressors, values: Any, seen: pd.Index, days: pd.Index) -> Regressors:
    """`exog` goes with the days `seen`, and `values` with the later `days`."""
    later = exog_series(values)
    if not later:
        return exog
    if len(later) != len(exog):
        raise InputError(f"exog has {len(later)} series, but this fit has {len(exog)}.")
    by_name = {series.name: series for series in later}
    if len(by_name) == len(later) and set(by_name) == {series.name for series in exog}:
        later = tuple(by_name[series.name] for series in exog)
    pairs = zip(exog, later, strict=True)
    return tuple(_appended(old, new, seen, days).rename(cast(Any, old.name)) for old, new in pairs)


def _appended(old: pd.Series, new: pd.Series, seen: pd.Index, days: pd.Index) -> pd.Series:
    if dated(old) and dated(new):
        new = new.set_axis(in_zone_of(old.index, new.index))
        shared = old.index.intersection(new.index)
        revised = shared[~np.isclose(old[shared], new[shared], rtol=1e-9, atol=0)]
        if len(revised):
            raise InputError(
                f"exog for {label(revised[0])} differs from the value that the fit used. "
                "Pass only later values, or fit again."
            )
        return pd.concat([old, new[new.index > old.index[-1]]])
    if len(new) != len(days):
        raise InputError(
            f"Without dates, exog must have one value for each new return; got {len(new)} for "
            f"{len(days)}."
        )
    if dated(old) and isinstance(days, pd.DatetimeIndex):
        return pd.concat([old[old.index < days[0]], new.set_axis(days)])
    return pd.Series(np.append(align_exog(old, seen), new), seen.append(days))
