"""Several markets' returns on one calendar."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesvar.data.time_zones import on_trading_days
from bayesvar.errors import InputError


def side_by_side(markets: Mapping[Any, pd.Series], keep_stamps: bool = False) -> pd.DataFrame:
    """A column for each market and a row for each day of any, with NaN where one has no return.

    Rows are dated by `local_days`. With `keep_stamps`, markets that share a time zone and an
    hour keep them.
    """
    indexes = [returns.index for returns in on_trading_days(markets).values()]
    dated = [index for index in indexes if isinstance(index, pd.DatetimeIndex)]
    if len(dated) < len(indexes):
        if dated or len({index[-1] for index in indexes}) > 1:
            raise InputError(
                "Markets without dates must be equally long, and cover the same days. Give each "
                "a DatetimeIndex."
            )
    elif not keep_stamps or len({index.tz for index in dated}) > 1:
        indexes = [local_days(index) for index in dated]
    days = indexes[0].append(indexes[1:]).unique().sort_values()
    values = np.full((len(days), len(markets)), np.nan)
    for column, index, returns in zip(values.T, indexes, markets.values(), strict=True):
        column[days.get_indexer(index)] = returns.to_numpy()
    return pd.DataFrame(values, days, pd.Index(list(markets), tupleize_cols=False))


def local_days(index: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """A market's own dates, whatever its zone and hour. Intraday rows keep their times."""
    stamps = index.tz_localize(None)
    days = stamps.normalize()
    return days if days.is_unique else stamps
