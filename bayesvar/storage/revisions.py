"""How this morning's series stand to those that a saved fit has seen."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesvar.data.calendar import following
from bayesvar.fitting.position import Position
from bayesvar.text import label

# Of the largest value. Another machine's logarithm differs by far less, and a cent by far more.
ROUNDING = 1e-10
ENOUGH_TO_RECOGNISE = 20
LATEST_INDEXED = 500  # of a saved series' returns, by which it is found under another name

K = TypeVar("K")


class Comparison(NamedTuple):
    """The history to go on with, and why the saved fit does not lead up to it, if it does not."""

    history: Position
    change: str | None


def is_older(saved: pd.Series, new: pd.Series) -> bool:
    if dated(saved, new):
        return bool(_local(new).index[-1] < _local(saved).index[-1])
    undated = not (dated(saved) or dated(new))
    return undated and len(new) < len(saved) and not _first_difference(new, saved)


def is_later(saved: pd.Series, new: pd.Series) -> bool:
    """Whether they share no day, so that their values cannot show them to be one series."""
    return dated(saved, new) and bool(_local(new).index[0] > _local(saved).index[-1])


class ValueIndex(Generic[K]):
    """Finds the saved series that may be a given one, without a look at each of them."""

    def __init__(self, saved: Mapping[K, np.ndarray]) -> None:
        self._keys = list(saved)
        values = [self._distinct(each[-LATEST_INDEXED:]) for each in saved.values()]
        owners = np.repeat(np.arange(len(values)), [len(each) for each in values])
        every = np.concatenate([np.zeros(0, np.float32), *values])
        order = np.argsort(every)
        self._values, self._owners = every[order], owners[order]

    def sharing_values(self, new: np.ndarray) -> list[K]:
        """The few that share the most values with it, and more than chance would explain."""
        wanted = self._distinct(new)
        starts, stops = (np.searchsorted(self._values, wanted, side) for side in ("left", "right"))
        places = [np.arange(starts[i], stops[i]) for i in np.flatnonzero(stops > starts)]
        found = self._owners[np.concatenate([np.zeros(0, int), *places])]
        owners, counts = np.unique(found, return_counts=True)
        likely = counts >= max(ENOUGH_TO_RECOGNISE, counts.max(initial=0)) / 4
        return [self._keys[owner] for owner in owners[likely]]

    @staticmethod
    def _distinct(values: np.ndarray) -> np.ndarray:
        return np.unique(values[values != 0].astype(np.float32))


def is_same_market(saved: pd.Series, new: pd.Series, fewest: int = ENOUGH_TO_RECOGNISE) -> bool:
    """Whether most of the days that both have, and on which something moved, agree."""
    _, before, now = _paired(saved, new)
    compared = ~np.isnan(before + now) & (before != 0)
    agreeing = int((_agree(before, now) & compared).sum())
    return agreeing >= fewest and 2 * agreeing > compared.sum()


def compare(saved: Position, new: Position, start: str | None = None) -> Comparison:
    """`start` is the first day wanted. Without it, days that have left the file still count."""
    if dated(saved.returns) != dated(new.returns):
        return Comparison(new, "only one of the saved returns and these has dates")
    pairs = list(zip((saved.returns, *saved.exog), (new.returns, *new.exog), strict=False))
    history = new
    if dated(saved.returns):
        before, now = _local(saved.returns).index, _local(new.returns).index
        # After a holiday, only the date of the first price shows that no day is missing.
        adjoining = new.returns.attrs.get("eve") == str(before[-1])[:10]
        if now[0] > following(before)[0] and not adjoining:
            return Comparison(new, f"the days after {label(before[-1])} are missing")
        if now[0] < before[0]:
            return Comparison(new, f"the returns now start earlier, on {label(now[0])}")
        if start is not None and before[0] < pd.Timestamp(start):
            return Comparison(new, f"the saved fit starts before {start}")
        if all(dated(*pair) and _continues(*pair) for pair in pairs):
            returns, *exog = (_joined(*pair) for pair in pairs)
            history = replace(new, returns=returns, exog=tuple(exog))
    for number, pair in enumerate(pairs):
        if day := _first_difference(*pair):
            what = "the exogenous series was" if number else "history was"
            return Comparison(history, f"{what} revised, first at {day}")
    if dated(saved.returns) and _local(history.returns).index[0] != before[0]:
        return Comparison(new, f"the returns now start later, on {label(now[0])}")
    return Comparison(history, None)


def same_values(before: np.ndarray, now: np.ndarray) -> bool:
    return bool(_agree(before, now).all())


def later_values(saved: pd.Series, new: pd.Series, days: int) -> pd.Series:
    """The part of an exogenous series that an update by so many days takes."""
    if dated(saved, new):
        return new[_local(new).index > _local(saved).index[-1]]
    return new.iloc[-days:]


def dated(*series: pd.Series) -> bool:
    return all(isinstance(one.index, pd.DatetimeIndex) for one in series)


def stamped_alike(saved: pd.Series, new: pd.Series) -> bool:
    """Whether the new dates can stand for the saved ones, with the same zone."""
    return dated(saved, new) and saved.index.dtype == new.index.dtype


def _local(series: pd.Series) -> pd.Series:
    return series if getattr(series.index, "tz", None) is None else series.tz_localize(None)


def _paired(saved: pd.Series, new: pd.Series) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """The days of the span that they share, and the values of both, with NaN where one has none."""
    shared = min(len(saved), len(new))
    days: pd.Index = pd.RangeIndex(shared)
    if dated(saved, new):
        saved, new = _local(saved), _local(new)
        if not (days := saved.index[:shared]).equals(new.index[:shared]):
            span = slice(max(saved.index[0], new.index[0]), min(saved.index[-1], new.index[-1]))
            saved, new = saved[span].align(new[span])
            days = saved.index
    return days, saved.to_numpy()[: len(days)], new.to_numpy()[: len(days)]


def _agree(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    if (same := np.asarray(before == now)).all():
        return same
    size = np.nanmax(np.abs(np.asarray(before)), initial=0)
    return np.isclose(before, now, rtol=0, atol=ROUNDING * size, equal_nan=True)


def _first_difference(saved: pd.Series, new: pd.Series) -> str | None:
    days, before, now = _paired(saved, new)
    agreeing = _agree(before, now)
    return None if agreeing.all() else label(days[int(agreeing.argmin())])


def _continues(saved: pd.Series, new: pd.Series) -> bool:
    """Whether the two are one series, though a few values may have been corrected."""
    return not _first_difference(saved, new) or is_same_market(saved, new, fewest=1)


def _joined(saved: pd.Series, new: pd.Series) -> pd.Series:
    saved, local = _local(saved), _local(new)
    if saved.index[0] >= local.index[0]:
        return new
    whole = pd.concat([saved[saved.index < local.index[0]], local]).rename(new.name)
    whole.attrs = new.attrs
    return whole
