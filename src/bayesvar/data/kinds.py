"""Tell prices from returns."""

import numpy as np

from bayesvar.data.grid import typical
from bayesvar.data.table import Column
from bayesvar.data.vocabulary import PRICE_ROLES
from bayesvar.data.wording import option, quote
from bayesvar.errors import InputError

# From one day to the next the size of a price moves by about 0.01 of itself, and the size of a
# return by about 0.85.
_LEVEL_STEP = 0.25
# Enough values for the share of negative ones to overrule a name.
_FEWEST_TO_OVERRULE = 10
_LARGE_RETURN = 30
# Enough for the autocorrelation of a random walk to stand clear of that of noise.
_FEWEST_TO_CORRELATE = 30
# What CRSP and Kenneth French write for a missing return.
_MISSING_CODES = (-66, -77, -88, -99, -99.99, -999, -9999)
_LOWEST_BESIDE_CODES = -50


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
    enough = len(moving) >= _FEWEST_TO_OVERRULE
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
    if len(values) < _FEWEST_TO_CORRELATE or abs(typical(values) - 1) > 0.01:
        return False
    centred = values - values.mean()
    return bool(centred[1:] @ centred[:-1] < 0.4 * (centred @ centred))
