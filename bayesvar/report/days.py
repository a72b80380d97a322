"""Selecting and naming a backtest's days, for tables and plots."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesvar.backtesting.result import markets_of
from bayesvar.data.units import Units, units_of
from bayesvar.errors import InputError
from bayesvar.evaluation.basel import YEAR, exceptions, zone

if TYPE_CHECKING:
    from bayesvar.backtesting.result import Backtest


def horizon_of(run: "Backtest") -> int:
    return int(run.settings.get("horizon", 1))


def units_in(run: "Backtest", series: Any) -> Units:
    """The units of one of the run's markets."""
    if notional := run.settings.get("notional"):
        return Units("money", notional)
    return units_of(markets_of(run)[series]) if series in markets_of(run) else Units()


def choose(forecasts: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    """The rows with these values. A value may be None if its column has only one."""
    for column, value in wanted.items():
        codes, values = forecasts[column].factorize()
        present = list(values)
        if value is None and len(present) == 1:
            continue
        if value not in present:
            cause = f"Say which {column}" if value is None else f"There is no {column} {value!r}"
            raise InputError(f"{cause}: pass {column}= one of {', '.join(map(repr, present))}.")
        forecasts = forecasts[codes == present.index(value)]
    return forecasts


def daily_zones(days: pd.DataFrame) -> pd.Series:
    """One model's Basel zone on each day; NaN before the 250th day from its first forecast."""
    counted = exceptions(days["hit"].to_numpy() == 1, days["var"].to_numpy())
    hits = pd.Series(counted, days.index[len(days) - len(counted) :]).rolling(YEAR).sum().dropna()
    zones = zone(hits.to_numpy(np.int64), YEAR, days["alpha"].iloc[0])
    return pd.Series(zones, hits.index, object).reindex(days.index)


def stretches(values: np.ndarray) -> Iterator[tuple[int, int, Any]]:
    """The start, stop and value of each run of equal values."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    for start, stop in pairwise([0, *changes, len(values)]):
        yield start, stop, values[start]


def level_name(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}% VaR"


def case_name(row: Mapping[Any, Any]) -> str:
    return f"{row['model']} on {row['series']}, {level_name(row['alpha'])}"


def day_name(day: Any) -> str:
    return f"day {day}" if isinstance(day, int | np.integer) else str(day).split(" 00:00:00")[0]
