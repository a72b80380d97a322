"""What looks wrong in returns that can be used, and how to say it of many markets at once."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.jumps import LATEST_RETURNS, find_jumps, jump_at, unexplained_jumps, usual_size
from bayesvar.data.padding import MONDAY, SATURDAY, SUNDAY, find_padding, runs, weekdays_of
from bayesvar.data.reader.tables.cells import typical
from bayesvar.data.time_zones import wall_times
from bayesvar.text import label, listing

RECENT_MARK = "Check the latest days of "
MAX_IN_FULL = 3  # older doubts that get a line each

# The crash of 1987 is about 35 typical days.
_WILD_RETURN = 80
# Vendors that repeat the close over holidays do so for up to seven days at Chinese New Year.
_LONG_RUN = 9
# Fewer are odd at the very end, if the price repeats on less than this share of its days.
_LAST_RUN, _RARE_REPEATS = 3, 0.01
_LONG_GAP_DAYS = 14
_WEEKS_TO_JUDGE = 12
# Returns whose usual size is in this span, as it is or times 100, may be those of a share.
_USUAL_PERCENT = (0.15, 3)
_LEAST_SPLIT = 25  # percent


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
    found = [_undated_weekends(values)] if days is None else [_gap(returns, days)]
    found += [] if days is None else [_filled_weekends(values, days, usual)]
    if kind == "prices":
        found += [_jump(returns, usual), _run(returns)]
    else:
        found.append(_wild(returns, usual, "change" if kind == "levels" else "return"))
    return [concern for concern in found if concern]


def own_concerns(returns: pd.Series) -> list[Concern]:
    """What looks wrong in the latest days of returns that the user made, in unknown units."""
    values, index = returns.to_numpy(), returns.index
    usual, scale = usual_size(values), 1
    if isinstance(index, pd.DatetimeIndex):
        days = wall_times(index)[-7 * _WEEKS_TO_JUDGE :].astype("datetime64[D]")
        found = [_filled_weekends(values, days, usual)]
    else:
        found = [_undated_weekends(values)]
    if usual < _USUAL_PERCENT[0]:
        scale = 100
    if not _USUAL_PERCENT[0] < scale * usual < _USUAL_PERCENT[1]:
        return [concern for concern in found if concern]
    if values[-1] == 0 and find_padding(scale * values, None, True, None).halted[-1]:
        found.append(
            Concern(
                f"the last {np.argmax(values[::-1] != 0)} are zero, which drains the forecast. If "
                "the price is stale, drop them."
            )
        )
    if np.abs(values[-LATEST_RETURNS:]).max() * scale > _LEAST_SPLIT:
        percent = pd.Series(scale * values, index)
        simple = 100 * np.log1p(percent.clip(lower=-99.99) / 100)
        for jump in (unexplained_jumps(percent) or unexplained_jumps(simple)).values():
            found.append(
                Concern(
                    f"the move {jump.when()} looks like a split, or a change of unit. If it is "
                    "one, take the returns of adjusted prices."
                )
            )
    return [concern for concern in found if concern]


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
    if not len(found := find_jumps(returns, usual)):
        return None
    at = found[-1]
    jump = jump_at(returns, at)
    tens = abs(jump.percent) / 100 / np.log(10)
    advice = f" {jump.advice()}" if at >= len(returns) - LATEST_RETURNS else ""
    slipped = round(tens) > 0 and abs(tens - round(tens)) < 0.05
    cause = "a slipped decimal point or an unadjusted split" if slipped else "an unadjusted split"
    return Concern(
        f"the price jumps by a factor of {np.exp(min(jump.percent / 100, 700)):.3g} "
        f"{when(returns.index, at)}{others(found)}: is it {cause}?{advice}",
        "jumps like a split",
        returns.index[at],
    )


def _run(returns: pd.Series) -> Concern | None:
    starts, stops = runs(returns.to_numpy() == 0)
    prices = stops - starts + 1
    # A price that never moves is cash, or else is refused as constant.
    long = prices >= _LONG_RUN
    if len(stops) and stops[-1] == len(returns) and prices[-1] >= _LAST_RUN:
        long[-1] |= np.sum(prices[:-1] - 1) + 1 < _RARE_REPEATS * len(returns)
    if not len(found := np.flatnonzero(long & (prices <= len(returns)))):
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


def _undated_weekends(returns: np.ndarray) -> Concern | None:
    """Without dates, filled weekends show as two zeros in every seven returns."""
    if len(returns) < 7 * _WEEKS_TO_JUDGE:
        return None
    zeros = (returns[-7 * _WEEKS_TO_JUDGE :] == 0).reshape(-1, 7).sum(axis=0)
    if np.sum(zeros == _WEEKS_TO_JUDGE) != 2 or np.median(zeros) > _WEEKS_TO_JUDGE / 2:
        return None
    return Concern(
        "two returns in every seven are zero, like weekends filled with Friday's price, which "
        "understates a trading day's risk. Give the dates, or delete those rows."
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
