"""A series laid out for compiled programs."""

import numpy as np
from numpy.typing import DTypeLike

from bayesvar.models.base import Day

# Sweeps take their bounds as arguments, so padding costs them no time. One size covers 130
# years of daily data, and a new day or market therefore compiles nothing.
SMALLEST_PADDING = 2**15


def pad(returns: np.ndarray, exog: np.ndarray, dtype: DTypeLike = np.float32) -> Day:
    """Stack days as arrays of a standard length, with room for at least one more day."""
    size = SMALLEST_PADDING
    while size <= len(returns):
        size *= 4
    padded = np.zeros((2, size), dtype)
    padded[:, : len(returns)] = returns, exog
    return Day(*padded)
