"""Jumps that look like splits: what the user says of them, and the flag on those left open.

A split that is taken for a return makes VaR several times too large for weeks. So the reader lists
the unexplained ones among the latest days in `.attrs["jumps"]`, and a forecast from such returns is
"suspect". `.attrs["real_jumps"]` names the days that the user has vouched for.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvar.data.reader.options import Splits
from bayesvar.data.reader.tables.cells import typical
from bayesvar.data.time_zones import wall_times
from bayesvar.text import option

# A doubt about this many of the latest returns bears on today's forecast.
LATEST_RETURNS = 60
# In percent log returns. A fall by 45% or a rise by 80% is rarely real, and a 2-for-1 split is 69.
_LARGE_JUMP = 100 * np.log(1.8)
# A smaller split than this cannot be told from a bad day.
_THREE_FOR_TWO = 100 * np.log(1.5)
_RATIOS = (1.5, 2.5, *range(2, 11), 12, 15, 20, 25, 30, 35, 40, 50, 100, 200, 1000)
# From this size on, any jump is near some split, and next to none is real.
NEVER_REAL = 100 * np.log(5)
# In usual moves: the most that a split leaves of its day's return, and the least that it can be.
_REST, _SMALLEST = 4, 20
_MAX_USUAL = 6.0  # in a short series the jump itself can be the typical move


class Jump(NamedTuple):
    """An unexplained jump."""

    day: str  # the date, or else the return's number from 1
    percent: float  # its log return
    ratio: float  # of the nearest split
    member: str = ""  # in a portfolio's returns, the market that jumped

    def when(self) -> str:
        """Its day, for a message."""
        return f"at return {self.day}" if self.day.isdigit() else f"on {self.day}"

    def advice(self) -> str:
        """How to settle it."""
        return (
            f"If so, give {option('splits', f'{self.day}={self.ratio:.6g}')} when reading the "
            f"prices; if the move was real, {self.day}=1."
        )


def usual_size(returns: np.ndarray) -> float:
    """The median size of the returns that are not zero."""
    return typical(np.abs(returns[returns != 0]))


def find_jumps(returns: pd.Series, usual: float) -> np.ndarray:
    """The places of the percent log returns that could be splits, but for those said to be real."""
    values, usual = returns.to_numpy(), min(usual, _MAX_USUAL)
    sizes = np.abs(values)
    found = sizes > max(_LARGE_JUMP, 10 * usual)
    found |= (np.abs(sizes - _THREE_FOR_TWO) < _REST * usual) & (sizes > _SMALLEST * usual)
    found[real_jumps(returns)] = False
    return np.flatnonzero(found)


def jump_at(returns: pd.Series, at: int) -> Jump:
    """The return at a place, with the split or change of unit that comes nearest to it."""
    percent, day = float(returns.iloc[at]), returns.index[at]
    factor = math.exp(min(abs(percent) / 100, 100))
    ratio = min(_RATIOS, key=lambda each: abs(math.log(each / factor)))
    key = f"{day:%Y-%m-%d}" if isinstance(day, pd.Timestamp) else str(at + 1)
    return Jump(key, percent, ratio if percent < 0 else 1 / ratio)


def unexplained_jumps(returns: pd.Series) -> dict[int, Jump]:
    """By place, the latest percent log returns that are too like a split to be taken on trust."""
    values = returns.to_numpy()
    if np.abs(values[-LATEST_RETURNS:]).max() < _THREE_FOR_TWO / 2:
        return {}
    usual = usual_size(values)
    found = find_jumps(returns, usual)
    jumps = {at: jump_at(returns, at) for at in found[found >= len(values) - LATEST_RETURNS]}
    return {
        at: jump
        for at, jump in jumps.items()
        if abs(jump.percent + 100 * math.log(jump.ratio)) < _REST * max(usual, 1.5)
        or abs(jump.percent) > NEVER_REAL
    }


def record_jumps(returns: pd.Series | pd.DataFrame, jumps: Iterable[Jump]) -> None:
    """List them in the attrs of these very returns, as text, which pandas copies for nothing."""
    returns.attrs.pop("jumps", None)
    if listed := list(dict.fromkeys(jumps)):
        returns.attrs["jumps"] = json.dumps(listed)


def suspect_jumps(returns: pd.Series) -> list[Jump]:
    """The recorded jumps that are among the latest days.

    pandas keeps attrs through cuts and arithmetic, and gives a frame's attrs to each column. So a
    jump counts only if the returns still show it, in percent or as a fraction.
    """
    found, values = [], returns.to_numpy()
    for jump in (Jump(*each) for each in json.loads(returns.attrs.get("jumps", "[]"))):
        at = _place(returns.index, jump.day)
        if at is None or at < len(values) - LATEST_RETURNS:
            continue
        alike = any(2 / 3 < scale * values[at] / jump.percent < 3 / 2 for scale in (1, 100))
        if jump.member or (alike and abs(values[at]) > _REST * usual_size(values)):
            found.append(jump)
    return found


def inherit_jumps(returns: pd.Series, *sources: object) -> None:
    """Give these very returns the jumps that were recorded for their parts, and no others."""
    lists = (json.loads(getattr(each, "attrs", {}).get("jumps", "[]")) for each in sources)
    record_jumps(returns, [Jump(*jump) for jumps in lists for jump in jumps])


def record_members(returns: pd.Series, members: Mapping[Any, pd.Series]) -> None:
    """Record the jumps of a portfolio's members, which its own returns hardly show."""
    found = ((name, jump) for name, own in members.items() for jump in suspect_jumps(own))
    record_jumps(returns, (jump._replace(member=str(name)) for name, jump in found))


def jump_doubts(returns: pd.Series) -> list[str]:
    """Why a forecast from these returns is suspect. Nothing, as a rule."""
    return [
        f"The forecast is suspect: the price of {jump.member or returns.name} jumps by a factor of "
        f"{math.exp(min(jump.percent / 100, 700)):.3g} {jump.when()}. Was it a split, or a change "
        f"of unit? {jump.advice()}"
        for jump in suspect_jumps(returns)
    ]


def with_splits(returns: pd.Series, splits: Splits) -> tuple[pd.Series, list[tuple[int, float]]]:
    """Percent log returns without the stated splits, and the place and ratio of each.

    A split applies only where it explains most of the day's move, so that of a file of many markets
    only the right one takes it.
    """
    values, taken = returns.to_numpy(copy=True), []
    for day, ratio in splits:
        if (at := _place(returns.index, day)) is None:
            continue
        rest = values[at] + 100 * math.log(ratio)
        if abs(rest) < abs(values[at]) / 2 and abs(values[at]) > 3 * usual_size(values):
            values[at] = rest
            taken.append((at, ratio))
    mended = pd.Series(values, returns.index)
    if real := [day for day, ratio in splits if ratio == 1]:
        mended.attrs["real_jumps"] = " ".join(real)
    return mended, taken


def real_jumps(returns: pd.Series) -> list[int]:
    """The places of the returns that the user has said are real."""
    places = (_place(returns.index, day) for day in returns.attrs.get("real_jumps", "").split())
    return [at for at in places if at is not None]


def _place(index: pd.Index, day: str) -> int | None:
    """That of the return which spans the day, if one does."""
    if isinstance(index, pd.DatetimeIndex) == day.isdigit() or index.empty:
        return None
    if day.isdigit():
        return int(day) - 1 if 0 < int(day) <= len(index) else None
    days, wanted = wall_times(index).astype("datetime64[D]"), np.datetime64(day)
    return int(np.searchsorted(days, wanted)) if days[0] <= wanted <= days[-1] else None
