"""A series laid out for compiled programs."""

import numpy as np
from numpy.typing import DTypeLike

from bayesvar.models.base import Day

# Sweeps take their bounds as arguments, so padding costs them no time. One size covers 130
# years of daily data, and a new day or market therefore compiles nothing.
SMALLEST_PADDING = 2**15
# A loop's last trip may run this far past the last day.
SPARE_DAYS = 64


def pad(returns: np.ndarray, exog: np.ndarray, dtype: DTypeLike = np.float32) -> Day:
    """Stack days as arrays of a standard length, with some days to spare.

    `exog` is (day,), or (day, column), which becomes a tuple of columns.
    """
    size = SMALLEST_PADDING
    while size < len(returns) + SPARE_DAYS:
        size *= 4
    padded = np.zeros((2 if exog.ndim == 1 else 1 + exog.shape[1], size), dtype)
    with np.errstate(over="ignore"):  # a return beyond float32 fails the fit, which says so
        padded[0, : len(returns)], padded[1:, : len(returns)] = returns, exog.T
    return Day(padded[0], padded[1] if exog.ndim == 1 else tuple(padded[1:]))
