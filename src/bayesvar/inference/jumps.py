"""The search over the mean, for a likelihood that jumps whenever a residual changes sign.

Along one coefficient of the mean the likelihood is smooth between the values at which some
residual is zero. Every such piece nearby is tried, and the best few are searched in full.
"""

import numpy as np

from bayesvar.inference.newton import Search
from bayesvar.inference.surface import Surface

# In standard errors. At 4 the smooth part of the log-likelihood has fallen by 8.
REACH = 4.0
FINALISTS = 4
MOST_ROUNDS = 6
SMALLEST_GAIN = 1e-6
# Keeps a residual's sign safe from rounding when the units of the coefficients change.
MARGIN = 1e-8


def cross_jumps(surface: Surface, search: Search) -> None:
    """Move `search`, which has held the mean, to the best piece in each window."""
    rows = np.flatnonzero(np.isfinite(search.value))
    for _ in range(MOST_ROUNDS):
        if not len(rows):
            return
        before, cells = search.value[rows], _signs(surface, search, rows)
        for axis in range(surface.process.mean_size):
            found = _best_piece(surface.take(rows), search.point[rows], axis)
            found.iterations[:] += search.iterations[rows]
            better = found.value < search.value[rows]
            search.put(rows[better], found.take(better))
        moved = [
            not np.array_equal(*pair)
            for pair in zip(cells, _signs(surface, search, rows), strict=True)
        ]
        rows = rows[(search.value[rows] < before - SMALLEST_GAIN) & moved]


def _signs(surface: Surface, search: Search, rows: np.ndarray) -> list[np.ndarray]:
    return [surface.process.residuals(search.point[i], surface.returns(i)) < 0 for i in rows]


def _best_piece(surface: Surface, points: np.ndarray, axis: int) -> Search:
    count = len(points)
    reach = REACH / np.sqrt(surface.expand(points).outer[:, axis, axis])
    pieces = [_pieces(surface, row, points[row], axis, reach[row]) for row in range(count)]
    sizes = np.array([len(piece) for piece in pieces])
    owners, ends = np.repeat(np.arange(count), sizes), np.concatenate(pieces)
    trials = points[owners]
    trials[:, axis] = ends.mean(axis=1)
    ranked = np.lexsort((surface.take(owners).values(trials), owners))
    places = np.minimum(np.arange(FINALISTS), sizes[:, None] - 1)
    chosen = ranked[(np.cumsum(sizes) - sizes)[:, None] + places].ravel()
    finalists = surface.take(owners[chosen])
    low, high = finalists.walls_at_mean(trials[chosen])
    low[:, axis], high[:, axis] = ends[chosen].T
    found = finalists.descend(trials[chosen], low, high)
    return found.take(FINALISTS * np.arange(count) + found.value.reshape(count, -1).argmin(axis=1))


def _pieces(surface: Surface, row: int, point: np.ndarray, axis: int, reach: float) -> np.ndarray:
    """The (piece, end) intervals within `reach` of the point, on which no residual changes sign."""
    returns, process = surface.returns(row), surface.process
    residuals = process.residuals(point, returns)
    slopes = process.residuals(point + np.eye(len(point))[axis], returns) - residuals
    zeros = -residuals / slopes
    reach = np.fmin(reach, 1)
    edges = point[axis] + np.unique([-reach, *zeros[np.abs(zeros) < reach], reach])
    ends = np.stack([edges[:-1] + MARGIN, edges[1:] - MARGIN], axis=1)
    ends = ends[ends[:, 0] < ends[:, 1]]
    return ends if len(ends) else np.full((1, 2), point[axis])
