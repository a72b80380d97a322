"""What looks wrong in returns that can be used, and how to say it of many markets at once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.padding import MONDAY, SATURDAY, SUNDAY, runs, weekdays_of
from bayesvar.data.reader.tables.cells import typical
from bayesvar.text import label, listing

# A doubt about this many of the latest returns bears on today's forecast.
LATEST_RETURNS = 60
RECENT_MARK = "Check the latest days of "
MAX_IN_FULL = 3  # older doubts that get a line each

# In percent log returns. A fall by 45% or a rise by 80% is rarely real, and a 2-for-1 split is 69.
_LARGE_JUMP = 100 * np.log(1.8)
_THREE_FOR_TWO = 100 * np.log(1.5)
# The crash of 1987 is about 35 typical days.
_WILD_RETURN = 80
# Vendors that repeat the close over holidays do so for up to seven days at Chinese New Year.
_LONG_RUN = 9
_LONG_GAP_DAYS = 14
_WEEKS_TO_JUDGE = 12


class Concern(NamedTuple):
    """One doubt about a market's data."""

    text: str
    topic: str = ""  # what a summary calls those of its kind; without one it is always in full
    day: Any = None  # the label of the latest return that it touches

    def __str__(self) -> str:
        return self.text

    def is_recent(self, index: pd.Index) -> bool:
        """Whether it touches the latest of the days in `index`."""
        return self.day is not None and self.day >= index[max(len(index) - LATEST_RETURNS, 0)]


def summary(
    markets: Mapping[Any, pd.Series], concerns: Mapping[Any, Sequence[Concern]] | None = None
) -> list[str]:
    """A line for each doubt about the latest days, and then one line for many older ones.

    Without `concerns`, they are looked for in `markets`, which must be percent log returns.
    """
    if concerns is None:
        concerns = {name: find_concerns(y, "prices") for name, y in markets.items()}
    recent, general, older = [], [], []
    for name, found in concerns.items():
        for concern in found:
            if concern.is_recent(markets[name].index):
                recent.append((name, concern))
            elif concern.topic and len(markets) > 1:
                older.append((name, concern))
            else:
                general.append((name, concern))
    lines = [RECENT_MARK + line for line in _in_full(recent)] + _in_full(general)
    if len(older) <= MAX_IN_FULL:
        return lines + _in_full(older)
    names: dict[str, list[Any]] = {}
    for name, concern in older:
        names.setdefault(concern.topic, []).append(name)
    kinds = "; ".join(f"{topic} in {listing(each, 5)}" for topic, each in names.items())
    line = (
        f"Older doubts, from before the last {LATEST_RETURNS} returns: {kinds}. "
        "`bayesvar inspect` gives their dates."
    )
    return [*lines, line]


def _in_full(found: list[tuple[Any, Concern]]) -> list[str]:
    """A line for each doubt, which names all the markets that share it."""
    names: dict[str, list[Any]] = {}
    for name, concern in found:
        names.setdefault(concern.text, []).append(name)
    return [f"{listing(each) if each[1:] else each[0]}: {text}" for text, each in names.items()]


def find_concerns(returns: pd.Series, kind: str, days: np.ndarray | None = None) -> list[Concern]:
    """The latest oddity of each sort. `days` may add the first price's day to the index's."""
    if days is None and isinstance(returns.index, pd.DatetimeIndex):
        days = returns.index.tz_localize(None).to_numpy().astype("datetime64[D]")
    values = returns.to_numpy()
    usual = usual_size(values)
    found = [] if days is None else [_gap(returns, days), _filled_weekends(values, days, usual)]
    if kind == "prices":
        found += [_jump(returns, usual), _run(returns)]
    else:
        found.append(_wild(returns, usual, "change" if kind == "levels" else "return"))
    return [concern for concern in found if concern]


def usual_size(returns: np.ndarray) -> float:
    """The median size of the returns that are not zero."""
    return typical(np.abs(returns[returns != 0]))


def when(index: pd.Index, at: int) -> str:
    """The day of a return for a message, or else its number."""
    day = index[at]
    return f"on {label(day)}" if isinstance(day, pd.Timestamp) else f"at return {at + 1}"


def others(found: np.ndarray) -> str:
    """How many more places were found than the latest, which the message names."""
    return f" (and {len(found) - 1:,} more like it before)" if len(found) > 1 else ""


def _wild(returns: pd.Series, usual: float, noun: str) -> Concern | None:
    values = returns.to_numpy()
    if not len(found := np.flatnonzero(np.abs(values) > _WILD_RETURN * usual)):
        return None
    at = found[-1]
    return Concern(
        f"the {noun} of {values[at]:g} {when(returns.index, at)} is {abs(values[at]) / usual:.0f} "
        f"times the usual size{others(found)}: is it a slipped decimal point or another unit?",
        f"{noun}s of a wild size",
        returns.index[at],
    )


def _jump(returns: pd.Series, usual: float) -> Concern | None:
    sizes = np.abs(returns.to_numpy())
    # In a short series the jump itself can be the typical move.
    usual = min(usual, 6.0)
    jumps = sizes > max(_LARGE_JUMP, 10 * usual)
    jumps |= (np.abs(sizes - _THREE_FOR_TWO) < 3 * usual) & (sizes > 20 * usual)
    if not len(found := np.flatnonzero(jumps)):
        return None
    at = found[-1]
    tens = sizes[at] / 100 / np.log(10)
    slipped = round(tens) > 0 and abs(tens - round(tens)) < 0.05
    cause = "a slipped decimal point or an unadjusted split" if slipped else "an unadjusted split"
    return Concern(
        f"the price jumps by a factor of {np.exp(min(returns.iloc[at] / 100, 700)):.3g} "
        f"{when(returns.index, at)}{others(found)}: is it {cause}?",
        "jumps like a split",
        returns.index[at],
    )


def _run(returns: pd.Series) -> Concern | None:
    starts, stops = runs(returns.to_numpy() == 0)
    prices = stops - starts + 1
    # A price that never moves is cash, or else is refused as constant.
    if not len(found := np.flatnonzero((prices >= _LONG_RUN) & (prices <= len(returns)))):
        return None
    at = found[-1]
    return Concern(
        f"a run of {prices[at]} equal prices has its first repeat "
        f"{when(returns.index, starts[at])}{others(found)}: are they stale or filled in?",
        "runs of equal prices",
        returns.index[stops[at] - 1],
    )


def _filled_weekends(returns: np.ndarray, days: np.ndarray, usual: float) -> Concern | None:
    """Filling other than forward makes each Sunday like its Saturday, or each Monday zero."""
    count = min(7 * _WEEKS_TO_JUDGE, len(returns))
    weekday = weekdays_of(days[-count:])[1:]
    if np.count_nonzero(weekday == SATURDAY) < _WEEKS_TO_JUDGE - 1:
        return None
    latest = returns[-count:]
    alike = np.abs(np.diff(latest)) < usual / 20
    weeks = max(alike[weekday == SUNDAY].sum(), (latest[1:][weekday == MONDAY] == 0).sum())
    # A pegged or illiquid market's other days are alike too.
    if weeks < _WEEKS_TO_JUDGE - 2 or alike[np.isin(weekday, (2, 3, 4))].sum() > _WEEKS_TO_JUDGE:
        return None
    return Concern(
        "the weekends look interpolated or filled in, which understates a trading day's risk. "
        "Delete the rows of days on which the market was shut."
    )


def _gap(returns: pd.Series, days: np.ndarray) -> Concern | None:
    steps = np.diff(days.astype(np.int64))
    if not len(found := np.flatnonzero(steps > max(_LONG_GAP_DAYS, int(4 * typical(steps))))):
        return None
    at = found[-1]
    return Concern(
        f"there is a gap of {steps[at]:,} days from {days[at]} to {days[at + 1]}{others(found)}: "
        "are rows missing?",
        "gaps",
        returns.index[at - len(steps)],
    )
