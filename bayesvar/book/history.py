"""What today's positions would have made, on the days when enough of them traded."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesvar.book.grid import Grid

# Shares of the gross exposure. A day on which less than QUORUM traded joins the next one, or a
# hedge would seem to fail on each holiday.
QUORUM = 0.8
MIN_COVER = 0.5  # the history starts once this much has data
MIN_HISTORY = 250  # days, for which it may start earlier
ROUNDING = 1e-9


class History(NamedTuple):
    """Simple returns as (day, holding)."""

    returns: pd.DataFrame  # where there are no data, a proxy's estimate with its noise
    expected: pd.DataFrame  # the same without noise
    estimated: pd.DataFrame  # whether a return is a proxy's
    edges: np.ndarray  # the grid's row on which each day starts, and then the last one's end


def history_of(grid: Grid, amounts: np.ndarray, latest_quorum: float = 0) -> History:
    """`latest_quorum` is the share of the book that must have reported for a last day to count."""
    exposure, rows = np.abs(amounts), np.arange(len(grid.days))
    traded, present = grid.traded @ exposure, ~grid.missing @ exposure
    kept = (traded >= (QUORUM - ROUNDING) * present) & (traded > 0)
    live = exposure * ~grid.stopped
    reporting = (rows[:, None] <= grid.last_rows) @ live >= (latest_quorum - ROUNDING) * live.sum()
    end = np.flatnonzero(reporting & grid.traded.any(axis=1))[-1]
    kept[end], kept[end + 1 :] = True, False
    edges = np.r_[0, np.flatnonzero(kept) + 1]
    covered = np.flatnonzero(present[kept] >= (MIN_COVER - ROUNDING) * exposure.sum())
    edges = edges[max(min([*covered[:1], len(edges) - 1 - MIN_HISTORY]), 0) :]

    def table(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, grid.days[edges[1:] - 1], grid.names, copy=False)

    fills = grid.filled
    returns = table(compounded(fills.returns, edges))
    expected = table(compounded(fills.expected, edges)) if fills.proxies else returns
    estimated = np.logical_or.reduceat(grid.missing[: edges[-1]], edges[:-1])
    return History(returns, expected, table(estimated), edges)


def compounded(returns: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """(row, holding) simple returns, compounded over the rows from each edge to the next."""
    joined, lengths = returns[edges[:-1]], np.diff(edges)
    for later in range(1, lengths.max()):
        days = np.flatnonzero(lengths > later)
        joined[days] += (1 + joined[days]) * returns[edges[days] + later]
    return joined
