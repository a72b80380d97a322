"""Tell prices from returns, and find what looks wrong in returns that could be read."""

import numpy as np
import pandas as pd

from bayesvar.data.reader.tables.cells import typical
from bayesvar.data.reader.tables.table import Column
from bayesvar.data.reader.tables.vocabulary import PRICE_ROLES
from bayesvar.errors import InputError
from bayesvar.text import option, quote

# From one day to the next the size of a price moves by about 0.01 of itself, and the size of a
# return by about 0.85.
_LEVEL_STEP = 0.25
# Enough values for the share of negative ones to overrule a name.
_MIN_TO_OVERRULE = 10
_LARGE_RETURN = 30
# Enough for the autocorrelation of a random walk to stand clear of that of noise.
_MIN_TO_CORRELATE = 30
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


def guess_kind(column: Column, values: np.ndarray, percent: bool) -> tuple[str, bool]:
    """'prices' or 'returns', and whether the values and not the name decided.

    `values` are in order of time, with NaN for the missing.
    """
    known = values[~np.isnan(values)]
    moving = known[known != 0]
    sizes = np.abs(moving)
    level = len(sizes) > 1 and typical(np.abs(np.diff(sizes))) < _LEVEL_STEP * typical(sizes)
    negative = float((moving < 0).mean()) if len(moving) else 0.0
    enough = len(moving) >= _MIN_TO_OVERRULE
    small = (sizes < _LARGE_RETURN).all()

    if column.role == "returns" or percent:
        if not (level and negative == 0 and (enough or sizes.min() > 0.9)):
            return "returns", False
        doubt = "is marked as returns, but its values are all positive and move like a level"
    elif column.role in PRICE_ROLES:
        # pct_change() and diff() keep the name "Close", and leave the first day empty.
        differenced = not level and negative > 0.2 and (enough or (small and np.isnan(values[0])))
        return ("returns", True) if differenced else ("prices", False)
    elif column.role == "change":
        doubt = "holds changes, which may be in points and not in percent"
        if "%" in column.name:
            return "returns", False
    elif _is_gross(known):
        doubt = "scatters around 1, as gross returns do (subtract 1 from those)"
    elif level and (enough or negative < 0.3):
        return "prices", True
    elif negative > 0.1 and (enough or small):
        return "returns", True
    else:
        doubt = "moves neither like prices nor like returns"
    raise InputError(
        f"Column {quote(column.name)} {doubt}. Give {option('kind', 'prices')} or 'returns'."
    )


def _is_gross(values: np.ndarray) -> bool:
    if len(values) < _MIN_TO_CORRELATE or abs(typical(values) - 1) > 0.01:
        return False
    centred = values - values.mean()
    return bool(centred[1:] @ centred[:-1] < 0.4 * (centred @ centred))


def find_concerns(returns: pd.Series, from_prices: bool, days: np.ndarray) -> list[str]:
    """A sentence for each kind of oddity, with its first date.

    `days` are those of the values behind the returns, and so include the first price's.
    """
    values = returns.to_numpy()
    usual = typical(np.abs(values[values != 0]))
    found = [_gap(days)]
    if from_prices:
        found += [_jump(returns, usual), _run(returns)]
    elif (wild := np.abs(values) > _WILD_RETURN * usual).any():
        at = int(wild.argmax())
        found.append(
            f"the return of {values[at]:g} {_when(returns, at)} is {abs(values[at]) / usual:.0f} "
            f"times the usual size{_more(wild)}: is it a slipped decimal point or another unit?"
        )
    return [concern for concern in found if concern]


def _when(returns: pd.Series, at: int) -> str:
    label = returns.index[at]
    return f"on {label:%Y-%m-%d}" if isinstance(label, pd.Timestamp) else f"at return {at + 1}"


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
