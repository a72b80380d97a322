"""A series laid out for compiled programs."""

import numpy as np
from numpy.typing import DTypeLike

from bayesvar.models.base import Day

# Sweeps take their bounds as arguments, so padding costs them no time. One size covers 130
# years of daily data, and a new day or market therefore compiles nothing.
SMALLEST_PADDING = 2**15


def pad(returns: np.ndarray, exog: np.ndarray, dtype: DTypeLike = np.float32) -> Day:
    """Stack days as arrays of a standard length, with room for at least one more day.

    `exog` is (day,), or (day, column), which becomes a tuple of columns.
    """
    size = SMALLEST_PADDING
    while size <= len(returns):
        size *= 4
    columns = np.column_stack([returns, exog]).T
    padded = np.zeros((len(columns), size), dtype)
    with np.errstate(over="ignore"):  # a return beyond float32 fails the fit, which says so
        padded[:, : len(returns)] = columns
    return Day(padded[0], padded[1] if np.ndim(exog) == 1 else tuple(padded[1:]))
