"""Find what looks wrong in returns that could be read."""

import numpy as np
import pandas as pd

from bayesvar.data.reader.tables.cells import typical
from bayesvar.text import label

# What CRSP and Kenneth French write for a missing return.
_MISSING_CODES = (-66, -77, -88, -99, -99.99, -999, -9999)
_LOWEST_BESIDE_CODES = -50

# In percent log returns. A fall by 45% or a rise by 80% is rarely real, and a 2-for-1 split is 69.
_LARGE_JUMP = 100 * np.log(1.8)
_THREE_FOR_TWO = 100 * np.log(1.5)
# The crash of 1987 is about 35 typical days.
_WILD_RETURN = 80
# Vendors that repeat the close over holidays do so for up to seven days at Chinese New Year.
_LONG_RUN = 9
_LONG_GAP_DAYS = 14


def coded_missing(returns: np.ndarray) -> np.ndarray:
    """Which returns are codes for "missing": those far below every other value."""
    coded = np.isin(returns, _MISSING_CODES)
    return coded & ~(returns[~coded] < _LOWEST_BESIDE_CODES).any()


def find_concerns(returns: pd.Series, kind: str, days: np.ndarray) -> list[str]:
    """A sentence for each kind of oddity, with its first date.

    `days` are those of the values behind the returns, and so include the first price's.
    """
    values = returns.to_numpy()
    usual = typical(np.abs(values[values != 0]))
    found = [_gap(days)]
    if kind == "prices":
        found += [_jump(returns, usual), _run(returns)]
    elif (wild := np.abs(values) > _WILD_RETURN * usual).any():
        at, what = int(wild.argmax()), "change" if kind == "levels" else "return"
        found.append(
            f"the {what} of {values[at]:g} {_when(returns, at)} "
            f"is {abs(values[at]) / usual:.0f} times the usual size{_more(wild)}: is it a "
            "slipped decimal point or another unit?"
        )
    return [concern for concern in found if concern]


def _when(returns: pd.Series, at: int) -> str:
    day = returns.index[at]
    return f"on {label(day)}" if isinstance(day, pd.Timestamp) else f"at return {at + 1}"


def _more(found: np.ndarray) -> str:
    return f" (and {found.sum() - 1:,} more like it)" if found.sum() > 1 else ""


def _jump(returns: pd.Series, usual: float) -> str | None:
    sizes = np.abs(returns.to_numpy())
    # In a short series the jump itself can be the typical move.
    usual = min(usual, 6.0)
    jumps = sizes > max(_LARGE_JUMP, 10 * usual)
    jumps |= (np.abs(sizes - _THREE_FOR_TWO) < 3 * usual) & (sizes > 20 * usual)
    if not jumps.any():
        return None
    at = int(jumps.argmax())
    tens = sizes[at] / 100 / np.log(10)
    slipped = round(tens) > 0 and abs(tens - round(tens)) < 0.05
    cause = "a slipped decimal point or an unadjusted split" if slipped else "an unadjusted split"
    return (
        f"the price jumps by a factor of {np.exp(min(returns.iloc[at] / 100, 700)):.3g} "
        f"{_when(returns, at)}{_more(jumps)}: is it {cause}?"
    )


def _run(returns: pd.Series) -> str | None:
    edges = np.flatnonzero(np.diff(returns.to_numpy() == 0, prepend=False, append=False))
    starts, prices = edges[::2], edges[1::2] - edges[::2] + 1
    long = prices >= _LONG_RUN
    if not long.any():
        return None
    first = int(long.argmax())
    return (
        f"a run of {prices[first]} equal prices has its first repeat "
        f"{_when(returns, starts[first])}{_more(long)}: are they stale or filled in?"
    )


def _gap(days: np.ndarray) -> str | None:
    if len(days) < 2:
        return None
    steps = np.diff(days).astype(np.int64)
    long = steps > max(_LONG_GAP_DAYS, 4 * typical(steps))
    if not long.any():
        return None
    at = int(long.argmax())
    return (
        f"there is a gap of {steps[at]:,} days from {days[at]} to {days[at + 1]}{_more(long)}: "
        "are rows missing?"
    )
