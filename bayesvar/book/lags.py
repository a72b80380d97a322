"""Markets that close at different hours, which shows as a link from one day to the next."""

import numpy as np

from bayesvar.book.grid import Grid

LATEST_DAYS = 1500
MAX_MOVE = 5  # mean absolute returns, so that no crash or bad tick decides the matter
MIN_LEAD, STANDARD_ERRORS = 0.1, 4  # of a correlation that counts


def out_of_step(grid: Grid) -> np.ndarray:
    """Whether each holding moves a day before or after the mean of the others."""
    moves = standardised(np.nan_to_num(grid.logs[-LATEST_DAYS:]))
    others = standardised(moves.sum(axis=1, keepdims=True) - moves)
    return leads_or_lags(moves, others)


def leads_or_lags(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each column of two standardised (day, column) arrays, whether either foretells the other.

    A market's own persistence shows in both directions alike, and so cancels.
    """
    products = one[1:] * other[:-1] - one[:-1] * other[1:]
    error = products.std(axis=0) / np.sqrt(len(products))
    return np.asarray(np.abs(products.mean(axis=0)) > np.maximum(MIN_LEAD, STANDARD_ERRORS * error))


def standardised(returns: np.ndarray) -> np.ndarray:
    """Each column capped, and with a mean square of 1."""
    cap = MAX_MOVE * np.abs(returns).mean(axis=0)
    capped = np.clip(returns, -cap, cap)
    return np.asarray(capped / np.maximum(np.sqrt((capped**2).mean(axis=0)), 1e-12))
