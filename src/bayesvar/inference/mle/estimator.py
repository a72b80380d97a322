"""(Quasi) maximum likelihood for a volatility process, on many windows as one batch.

No window starts from another's optimum. Each gets the answer that it would get alone, so later
days cannot reach it and a failure cannot spread.
"""

from dataclasses import dataclass

import numpy as np

from bayesvar.inference.mle.likelihood import Objective, Spans, jacobian, padded
from bayesvar.inference.mle.newton import NewtonResult, propose
from bayesvar.models.garch import Process

# A search has converged if no more log-likelihood than this is in sight: the coefficients are
# then within 0.015 standard errors of the optimum.
TOLERANCE = 1e-4
# |z| has a corner wherever a residual is zero, and at an optimum on one the gradient promises
# a gain that is not there. Its size is about 1 / days.
CORNER_TOLERANCE = 0.05
# Shorter windows often have several optima, so they are searched from every start.
DAYS_FOR_ONE_START = 1000
# So are windows whose volatility hardly clusters. The variance of |return| summed over a month
# is then less than this multiple of what independent days would give.
MONTH, CLEAR_CLUSTERING = 21, 2.0

# In standard errors. At 4 the smooth part of the log-likelihood has fallen by 8.
REACH = 4.0
FINALISTS = 4
MAX_ROUNDS = 6
SMALLEST_GAIN = 1e-6
# Keeps a residual's sign safe from rounding when the units of the coefficients change.
MARGIN = 1e-8


@dataclass(frozen=True)
class Optima:
    """The fit to each window, in the units of the returns. Windows are on the last axis."""

    surface: Objective
    search: NewtonResult

    @property
    def params(self) -> np.ndarray:
        """As (parameter, window); NaN where no valid coefficients were found."""
        process = self.surface.process
        params = process.rescaled(process.place(self.search.point.T), self.surface.spans.unit)
        return np.where(np.isfinite(self.search.value), params, np.nan)

    @property
    def firsts(self) -> np.ndarray:
        """The variance before each window."""
        spans = self.surface.spans
        return np.asarray(spans.first(self.search.point[:, 0]) * spans.unit**2)

    @property
    def log_likelihood(self) -> np.ndarray:
        spans = self.surface.spans
        return np.asarray(-self.search.value - spans.length * np.log(spans.unit))

    @property
    def converged(self) -> np.ndarray:
        return self.search.shortfall < TOLERANCE

    @property
    def on_edge(self) -> np.ndarray:
        """Whether each (parameter, window) has met a limit of the region."""
        low, high = self.surface.walls()
        return np.asarray((self.search.point <= low) | (self.search.point >= high)).T

    def covariance(self) -> np.ndarray:
        """Bollerslev and Wooldridge's sandwich, which holds whatever the errors' true law."""
        process, unit = self.surface.process, self.surface.spans.unit
        point = self.search.point
        with np.errstate(all="ignore"):
            _, _, hessian, outer = self.surface.in_coefficients(point)
            units = jacobian(lambda p: process.rescaled(p, unit), process.place(point.T).T)
            regular = np.abs(np.linalg.det(hessian))[:, None, None] > 0
            inverse = np.linalg.inv(np.where(regular, hessian, np.eye(point.shape[1])))
            bread = units @ np.where(regular, inverse, np.nan)
            return np.moveaxis(bread @ outer @ bread.transpose(0, 2, 1), 0, -1)


def maximise(
    process: Process, returns: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> Optima:
    """Fit days `starts[i]` to `stops[i]` - 1, for each i."""
    with np.errstate(all="ignore"):  # a trial that overflows is rejected, not an error
        surface = Objective(process, padded(returns), Spans.of(returns, starts, stops))
        search = _from_start(surface, np.zeros(len(starts), int))
        settled = [_one_optimum(surface, row) for row in range(len(starts))]
        _try_other_starts(
            surface, search, np.flatnonzero(~((search.shortfall < TOLERANCE) & settled))
        )
        if process.variance.counts_spells:
            cross_jumps(surface, search)
    return Optima(surface, search)


def _one_optimum(surface: Objective, row: int) -> bool:
    """Whether one search is enough. The likelihood of log variance is too rough for that."""
    sizes = np.abs(surface.returns(row))
    if len(sizes) < DAYS_FOR_ONE_START or surface.process.variance.logarithmic:
        return False
    months = sizes[len(sizes) % MONTH :].reshape(-1, MONTH).sum(axis=1)
    return bool(months.var() > CLEAR_CLUSTERING * MONTH * sizes.var())


def _try_other_starts(surface: Objective, search: NewtonResult, rows: np.ndarray) -> None:
    if not len(rows):
        return
    others = np.arange(1, len(surface.process.box[0].starts))
    found = _from_start(surface.take(np.tile(rows, len(others))), np.repeat(others, len(rows)))
    for part in np.split(np.arange(len(found.value)), len(others)):
        rival = found.take(part)
        # A tie goes to the search that has converged, and then to the earlier start.
        edge = TOLERANCE * np.where(search.shortfall[rows] < TOLERANCE, 1, -1)
        better = rival.value < search.value[rows] - edge
        search.put(rows[better], rival.take(better))


def _from_start(surface: Objective, which: np.ndarray) -> NewtonResult:
    variance = surface.process.variance
    start = np.array([axis.starts for axis in surface.process.box]).T[which]
    start[:, 0] = surface.spans.centre
    if variance.counts_spells:
        return surface.descend(start, *surface.walls_at_mean(start))
    search = surface.descend(start, *surface.walls())
    if variance.logarithmic:
        _settle_on_corners(surface, search)
    return search


def _settle_on_corners(surface: Objective, search: NewtonResult) -> None:
    """Where the mean has stuck on a corner, hold it there and finish the other coefficients."""
    rows = np.flatnonzero(np.isfinite(search.value) & ~(search.shortfall < TOLERANCE**2))
    if not len(rows):
        return
    stuck, points = surface.take(rows), search.point[rows]
    found = stuck.descend(points, *stuck.walls_at_mean(points))
    promised = propose(stuck.expand(found.point), found.point, *stuck.walls(), np.ones(len(rows)))[
        2
    ]
    shortfall = np.where(promised < CORNER_TOLERANCE, found.shortfall, promised)
    iterations = found.iterations + search.iterations[rows]
    search.put(rows, found._replace(shortfall=shortfall, iterations=iterations))


def cross_jumps(surface: Objective, search: NewtonResult) -> None:
    """Search over the mean, for a likelihood that jumps whenever a residual changes sign.

    Along one coefficient of the mean the likelihood is smooth between the values at which some
    residual is zero. Every such piece nearby is tried, and the best few are searched in full.
    """
    rows = np.flatnonzero(np.isfinite(search.value))
    for _ in range(MAX_ROUNDS):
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


def _signs(surface: Objective, search: NewtonResult, rows: np.ndarray) -> list[np.ndarray]:
    return [surface.process.residuals(search.point[i], surface.returns(i)) < 0 for i in rows]


def _best_piece(surface: Objective, points: np.ndarray, axis: int) -> NewtonResult:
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


def _pieces(surface: Objective, row: int, point: np.ndarray, axis: int, reach: float) -> np.ndarray:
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
