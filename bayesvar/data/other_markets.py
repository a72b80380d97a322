"""Another market's returns, or an implied volatility, as each day of a series may see them.

A forecast sees only the closes dated strictly before its own day. So the row of a return holds the
closes from that return's date to the eve of the next one, and NaN if there were none.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.calendar import days_and_next, days_of, period_of
from bayesvar.data.ranges import aligned, as_bars, screened
from bayesvar.data.series import as_returns, as_series, floats_of
from bayesvar.data.time_zones import on_one_clock
from bayesvar.errors import DataWarning, InputError, warn
from bayesvar.text import label

# One weekday without a close may be a holiday. This many in a row mean that the feed is behind.
MISSING_WEEKDAYS = 2
_MARKET_COLUMNS, _IMPLIED_COLUMNS = pd.Index(["return", "high", "low"]), pd.Index(["level"])


class Feed(NamedTuple):
    """A kind of outside series.

    Attributes:
        name: its argument.
        table: (what the user gave) -> its checked columns, oldest first.
        days: (that table) -> an array of what each of its days tells.
        news: (that array, the first and the stopping row for each return) -> what those rows tell.
        unchecked: (an array with a row for each return, which JAX may be tracing) -> the same.
    """

    name: str
    table: Callable[[Any], pd.DataFrame]
    days: Callable[[pd.DataFrame], np.ndarray]
    news: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    unchecked: Callable[[Any], Any] = lambda values: values

    def matched(self, table: pd.DataFrame, returns: pd.Series, about: str) -> pd.DataFrame:
        """The table, once it is known to suit the returns. `about` opens any warning."""
        index = returns.index
        if not (_dated(table.index) and _dated(index)):
            if len(table) != len(index) or returns.attrs.get("reordered"):
                raise InputError(
                    f"Without dates on both, {self.name} must have one row for each return, oldest "
                    f"first; got {len(table)} for {len(index)}. Give both a DatetimeIndex."
                )
            return table.reset_index(drop=True)
        if {period_of(table.index), period_of(index)} != {"trading day"}:
            raise InputError(f"{self.name} and the returns must both be daily. Leave it out.")
        known, days = _trading_days(table.index, index)
        latest = np.searchsorted(known, days[-1]) - 1
        if latest < 0 or known[latest] < days[0]:
            raise InputError(
                f"{self.name} runs from {label(table.index[0])} to {label(table.index[-1])}, and "
                "has no day in common with the returns. Check its dates."
            )
        if np.busday_count(known[latest] + 1, days[-1]) >= MISSING_WEEKDAYS:
            warn(
                f"{about}{self.name} has no close after {known[latest]}, so the forecast goes "
                "without its later news. Unless it was shut, bring it up to date.",
                DataWarning,
            )
        return table

    def appended(self, table: pd.DataFrame, given: pd.DataFrame | None, days: int) -> pd.DataFrame:
        """The table with any later rows that were `given` for so many new days."""
        if given is None:
            warn(f"The new days go without {self.name}. Pass {self.name}=.", DataWarning)
        if not _dated(table.index):
            later = pd.DataFrame(index=range(days)) if given is None else given
            return pd.concat([table, later], ignore_index=True)
        if given is None:
            return table
        if not _dated(given.index):
            raise InputError(f"{self.name} has no dates, but the fit's has. Give it its dates.")
        old, new = table.to_numpy(), given.to_numpy()
        rows = np.searchsorted(table.index.values, given.index.values)
        later = rows == len(table)
        rows[later] = 0
        shared = table.index.values[rows] == given.index.values
        if (revised := shared & ~np.isclose(old[rows, 0], new[:, 0], rtol=1e-9, atol=0)).any():
            raise InputError(
                f"{self.name} for {label(given.index[revised][0])} differs from the value that "
                "the fit used. Pass only later values, or fit again."
            )
        index = table.index.append(given.index[later])
        return pd.DataFrame(np.concatenate([old, new[later]]), index, table.columns, copy=False)

    def by_day(self, table: pd.DataFrame, index: pd.Index) -> np.ndarray:
        if not _dated(table.index):
            edges = np.arange(len(table) + 1)
        else:
            known, days = _trading_days(table.index, index)
            edges = np.searchsorted(known.view(np.int64), days.view(np.int64))
        return self.news(self.days(table), edges[:-1], edges[1:])


def preceded(saved: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The table after those saved days that have left its file."""
    if not (_dated(saved.index) and _dated(table.index)):
        return table
    return pd.concat([saved[saved.index < table.index[0]], table])


def _dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex)


def _trading_days(own: pd.Index, index: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """The dates of the outside series, and those of the returns and the day after them."""
    own, index = on_one_clock({"other": own, "the returns": index}).values()
    return days_of(own), days_and_next(index)


def _table(series: pd.Series, columns: pd.Index, *others: np.ndarray) -> pd.DataFrame:
    """The series and `others` side by side, on the market's own clock."""
    index = series.index
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_localize(None)
    return pd.DataFrame(np.column_stack([series.to_numpy(), *others]), index, columns, copy=False)


def _market_table(given: Any) -> pd.DataFrame:
    if isinstance(given, pd.Series) and "return" in given.index[:3].tolist():
        given = given.to_frame().T  # one day's row
    ranges = None
    if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
        names = [str(name).lower() for name in given.columns.tolist()]
        if sorted(names) != ["high", "low", "return"]:
            raise InputError(
                "market must be returns, or a table with the columns return, high and low; got "
                f"{', '.join(names)}. Make it with "
                "bayesvar.read_ranges(file).assign(**{'return': bayesvar.read_returns(file)})."
            )
        try:
            values = floats_of(given)[:, [names.index(name) for name in ("return", "high", "low")]]
        except (TypeError, ValueError):
            raise InputError("market must hold numbers. Read it with read_returns.") from None
        ranges = pd.DataFrame(values[:, 1:], given.index, copy=False)
        given = pd.Series(values[:, 0], given.index, copy=False)
    returns = as_returns(_without_gaps(given), "The returns of market")
    bars = np.full((len(returns), 2), np.nan) if ranges is None else aligned(ranges, returns)
    return _table(returns, _MARKET_COLUMNS, bars)


def _market_days(table: pd.DataFrame) -> np.ndarray:
    """As (day, 3): the return, and the high and the low or else zeros."""
    return _screened_market(table.to_numpy(float).T.tobytes())


@lru_cache(maxsize=1)
def _screened_market(columns: bytes) -> np.ndarray:
    """Kept by content, since every holding of a book asks for the same market."""
    values = np.frombuffer(columns).reshape(len(_MARKET_COLUMNS), -1)
    returns, ranges = values[0], values[1:].T
    return np.column_stack([returns, screened(ranges, np.nan_to_num(returns)).bars])


def _market_news(days: np.ndarray, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Several closes count as one return, which has no range."""
    news = days.take(np.maximum(stops - 1, 0), axis=0)
    several = np.flatnonzero(stops - firsts > 1)
    spans = np.column_stack([firsts[several], stops[several]]).ravel()
    news[several, 0] = np.add.reduceat(np.append(days[:, 0], 0), spans)[::2]
    news[several, 1:] = 0
    news[stops == firsts] = np.nan, 0, 0
    return news


def _market_unchecked(values: Any) -> Any:
    """From returns, or from the columns return, high and low."""
    xp = values.__array_namespace__()
    if values.ndim == 1:
        return xp.column_stack([values, xp.zeros((len(values), 2), values.dtype)])
    return xp.column_stack([values[:, 0], as_bars(values[:, 1:])])


def _implied_table(given: Any) -> pd.DataFrame:
    levels = as_series(_without_gaps(given), "The values of implied")
    if levels.empty or (levels.to_numpy() <= 0).any():
        raise InputError(
            "implied must be the level of an implied volatility, such as the closes of VIX, and "
            "so above zero. Pass the level itself, not its returns or changes."
        )
    return _table(levels, _IMPLIED_COLUMNS)


def _implied_news(levels: np.ndarray, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """The last level."""
    return np.where(stops > firsts, levels[np.maximum(stops - 1, 0)], np.nan)


def _without_gaps(given: Any) -> Any:
    """With dates, NaN is a day on which the market was shut."""
    dated = isinstance(given, pd.Series | pd.DataFrame) and _dated(given.index)
    return given.dropna() if dated and pd.isna(given.to_numpy()).any() else given


MARKET = Feed("market", _market_table, _market_days, _market_news, _market_unchecked)
IMPLIED = Feed("implied", _implied_table, lambda table: table.to_numpy()[:, 0], _implied_news)
