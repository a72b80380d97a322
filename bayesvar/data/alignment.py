"""Several markets' returns on one calendar."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.calendar import days_of
from bayesvar.data.time_zones import on_trading_days
from bayesvar.errors import InputError


def side_by_side(markets: Mapping[Any, pd.Series], keep_stamps: bool = False) -> pd.DataFrame:
    """A column for each market and a row for each day of any, with NaN where one has no return."""
    indexes = matching_labels(markets, keep_stamps)
    days = indexes[0].append(indexes[1:]).unique().sort_values()
    values = np.full((len(days), len(markets)), np.nan)
    for column, index, returns in zip(values.T, indexes, markets.values(), strict=True):
        column[days.get_indexer(index)] = returns.to_numpy()
    return pd.DataFrame(values, days, pd.Index(list(markets), tupleize_cols=False))


def matching_labels(markets: Mapping[Any, pd.Series], keep_stamps: bool = False) -> list[pd.Index]:
    """Each market's own dates, whatever its zone and hour, so that equal labels are one day.

    Intraday rows keep their times. With `keep_stamps`, so do markets that are stamped alike.
    """
    indexes = [returns.index for returns in on_trading_days(markets).values()]
    dated = [index for index in indexes if isinstance(index, pd.DatetimeIndex)]
    if len(dated) < len(indexes):
        if dated or len({index[-1] for index in indexes}) > 1:
            raise InputError(
                "Markets without dates must be equally long, and cover the same days. Give each "
                "a DatetimeIndex."
            )
        return indexes
    if keep_stamps and len({index.tz for index in dated}) == 1:
        return indexes
    stamps = [index if index.tz is None else index.tz_localize(None) for index in dated]
    # `normalize` would take far longer, to infer a frequency.
    days = [pd.DatetimeIndex(days_of(x).astype(str(x.dtype)), name=x.name) for x in stamps]
    return list(days if all(index.is_unique for index in days) else stamps)
