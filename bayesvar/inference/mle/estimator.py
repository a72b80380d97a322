"""(Quasi) maximum likelihood for a volatility process, on many windows as one batch.

A window is searched from fixed starts or, where the likelihood has one smooth peak, refitted from
the optimum of an earlier window that was. So later days cannot reach it. A refit that does not
converge is searched from the fixed starts after all, so a failure cannot spread.
"""

from dataclasses import dataclass

import numpy as np

from bayesvar.inference.mle.likelihood import Objective, Spans, jacobian, padded
from bayesvar.inference.mle.newton import TOLERANCE, NewtonResult, propose
from bayesvar.inference.mle.warm_start import refit
from bayesvar.models.garch import Process

# |z| has a corner wherever a residual is zero, and at an optimum on one the gradient promises
# a gain that is not there. Its size is about 1 / days.
CORNER_TOLERANCE = 0.05
# Shorter windows often have several optima, so they are searched from every start.
DAYS_FOR_ONE_START = 1000
# So are windows whose volatility hardly clusters. The variance of |return| summed over a month
# is then less than this multiple of what independent days would give.
MONTH, CLEAR_CLUSTERING = 21, 2.0
# The first window of each period of this many days is searched, and the rest are refitted from it.
DAYS_BETWEEN_SEARCHES = 64

# How far `_cross_jumps` looks, in standard errors. At 4 the smooth part of the log-likelihood has
# fallen by 8.
REACH = 4.0
FINALISTS = 4  # pieces that are searched in full
MAX_ROUNDS = 6
MIN_GAIN = 1e-6
# Keeps a residual's sign safe from rounding when the units of the coefficients change.
MARGIN = 1e-8


@dataclass(frozen=True)
class Optima:
    """The fit to each window, in the units of the returns. Windows are on the last axis."""

    objective: Objective
    result: NewtonResult

    @property
    def params(self) -> np.ndarray:
        """As (parameter, window); NaN where no valid coefficients were found."""
        process = self.objective.process
        params = process.rescaled(process.to_params(self.result.point.T), self.objective.spans.unit)
        return np.where(np.isfinite(self.result.value), params, np.nan)

    @property
    def firsts(self) -> np.ndarray:
        """The variance before each window."""
        spans = self.objective.spans
        return np.asarray(spans.initial_variance(self.result.point[:, 0]) * spans.unit**2)

    @property
    def log_likelihood(self) -> np.ndarray:
        spans = self.objective.spans
        return np.asarray(-self.result.value - spans.length * np.log(spans.unit))

    @property
    def on_bound(self) -> np.ndarray:
        """Whether each (parameter, window) has met a limit of the region."""
        low, high = self.objective.bounds()
        return np.asarray((self.result.point <= low) | (self.result.point >= high)).T

    def covariance(self) -> np.ndarray:
        """The sandwich of Bollerslev and Wooldridge (1992), which holds for any errors."""
        process, unit = self.objective.process, self.objective.spans.unit
        point = self.result.point
        with np.errstate(all="ignore"):
            here = self.objective.derivatives_by_coefficient(point)
            units = jacobian(lambda p: process.rescaled(p, unit), process.to_params(point.T).T)
            regular = np.abs(np.linalg.det(here.hessian))[:, None, None] > 0
            inverse = np.linalg.inv(np.where(regular, here.hessian, np.eye(point.shape[1])))
            bread = units @ np.where(regular, inverse, np.nan)
            return np.moveaxis(bread @ here.outer @ bread.transpose(0, 2, 1), 0, -1)


def maximise(
    process: Process, returns: np.ndarray, starts: np.ndarray, stops: np.ndarray
) -> Optima:
    """Maximise the likelihood of each window.

    Args:
        process: the mean, the variance recursion and the errors.
        returns: the whole series.
        starts, stops: window i is days `starts[i]` to `stops[i]` - 1. Both rise or stay level.
    """
    with np.errstate(all="ignore"):  # a trial that overflows is rejected, not an error
        objective = Objective(process, padded(returns), Spans.of(returns, starts, stops))
        windows = np.arange(len(starts))
        unimodal = np.array([_is_unimodal(objective, row) for row in windows.tolist()])
        result = NewtonResult.unsolved(np.zeros((len(windows), len(process.box))))

        def search(chosen: np.ndarray) -> None:
            if len(rows := np.flatnonzero(chosen)):
                result.put(rows, _search(objective.take(rows), unimodal[rows]))

        periods = (stops - stops[0]) // DAYS_BETWEEN_SEARCHES
        earlier = np.searchsorted(periods, periods)
        warm = (earlier < windows) & unimodal & unimodal[earlier] & process.variance.smooth
        search(~warm)
        if len(rows := np.flatnonzero(warm & result.converged[earlier])):
            own, others = objective.take(rows), objective.take(earlier[rows])
            result.put(rows, refit(own, others, result.point[earlier[rows]]))
        search(warm & ~result.converged)
    return Optima(objective, result)


def _search(objective: Objective, unimodal: np.ndarray) -> NewtonResult:
    result = _from_start(objective, np.zeros(len(unimodal), int))
    _try_other_starts(objective, result, np.flatnonzero(~(result.converged & unimodal)))
    if objective.process.variance.counts_spells:
        _cross_jumps(objective, result)
    return result


def _is_unimodal(objective: Objective, row: int) -> bool:
    """Whether one search is enough. The likelihood of log variance is too rough for that."""
    sizes = np.abs(objective.returns(row))
    if len(sizes) < DAYS_FOR_ONE_START or objective.process.variance.logarithmic:
        return False
    months = sizes[len(sizes) % MONTH :].reshape(-1, MONTH).sum(axis=1)
    return bool(months.var() > CLEAR_CLUSTERING * MONTH * sizes.var())


def _try_other_starts(objective: Objective, result: NewtonResult, rows: np.ndarray) -> None:
    if not len(rows):
        return
    others = np.arange(1, len(objective.process.box[0].starts))
    found = _from_start(objective.take(np.tile(rows, len(others))), np.repeat(others, len(rows)))
    for part in np.split(np.arange(len(found.value)), len(others)):
        rival = found.take(part)
        # A tie goes to the search that has converged, and then to the earlier start.
        edge = TOLERANCE * np.where(result.converged[rows], 1, -1)
        better = rival.value < result.value[rows] - edge
        result.put(rows[better], rival.take(better))


def _from_start(objective: Objective, which: np.ndarray) -> NewtonResult:
    variance = objective.process.variance
    start = np.array([axis.starts for axis in objective.process.box]).T[which]
    start[:, 0] = objective.spans.centre
    if variance.counts_spells:
        return objective.minimise(start, *objective.bounds_at_mean(start))
    result = objective.minimise(start, *objective.bounds())
    if variance.logarithmic:
        _settle_on_corners(objective, result)
    return result


def _settle_on_corners(objective: Objective, result: NewtonResult) -> None:
    """Where the mean has stuck on a corner, hold it there and finish the other coefficients."""
    rows = np.flatnonzero(np.isfinite(result.value) & ~(result.predicted_decrease < TOLERANCE**2))
    if not len(rows):
        return
    stuck, points = objective.take(rows), result.point[rows]
    found = stuck.minimise(points, *stuck.bounds_at_mean(points))
    here = stuck.derivatives(found.point)
    with_mean = propose(here, found.point, *stuck.bounds(), np.ones(len(rows))).predicted_decrease
    predicted_decrease = np.where(with_mean < CORNER_TOLERANCE, found.predicted_decrease, with_mean)
    iterations = found.iterations + result.iterations[rows]
    result.put(rows, found._replace(predicted_decrease=predicted_decrease, iterations=iterations))


def _cross_jumps(objective: Objective, result: NewtonResult) -> None:
    """Search over the mean, for a likelihood that jumps whenever a residual changes sign.

    Along one coefficient of the mean the likelihood is smooth between the values at which some
    residual is zero. Every such piece nearby is tried, and the best few are searched in full.
    """
    rows = np.flatnonzero(np.isfinite(result.value))
    for _ in range(MAX_ROUNDS):
        if not len(rows):
            return
        before, cells = result.value[rows], _signs(objective, result, rows)
        for axis in range(objective.process.mean_size):
            found = _best_piece(objective.take(rows), result.point[rows], axis)
            found.iterations[:] += result.iterations[rows]
            better = found.value < result.value[rows]
            result.put(rows[better], found.take(better))
        moved = [
            not np.array_equal(*pair)
            for pair in zip(cells, _signs(objective, result, rows), strict=True)
        ]
        rows = rows[(result.value[rows] < before - MIN_GAIN) & moved]


def _signs(objective: Objective, result: NewtonResult, rows: np.ndarray) -> list[np.ndarray]:
    return [objective.process.residuals(result.point[i], objective.returns(i)) < 0 for i in rows]


def _best_piece(objective: Objective, points: np.ndarray, axis: int) -> NewtonResult:
    count = len(points)
    reach = REACH / np.sqrt(objective.derivatives(points).outer[:, axis, axis])
    pieces = [_pieces(objective, row, points[row], axis, reach[row]) for row in range(count)]
    sizes = np.array([len(piece) for piece in pieces])
    owners, ends = np.repeat(np.arange(count), sizes), np.concatenate(pieces)
    trials = points[owners]
    trials[:, axis] = ends.mean(axis=1)
    ranked = np.lexsort((objective.take(owners).values(trials), owners))
    places = np.minimum(np.arange(FINALISTS), sizes[:, None] - 1)
    chosen = ranked[(np.cumsum(sizes) - sizes)[:, None] + places].ravel()
    finalists = objective.take(owners[chosen])
    low, high = finalists.bounds_at_mean(trials[chosen])
    low[:, axis], high[:, axis] = ends[chosen].T
    found = finalists.minimise(trials[chosen], low, high)
    return found.take(FINALISTS * np.arange(count) + found.value.reshape(count, -1).argmin(axis=1))


def _pieces(
    objective: Objective, row: int, point: np.ndarray, axis: int, reach: float
) -> np.ndarray:
    """The (piece, end) intervals within `reach` of the point, on which no residual changes sign."""
    returns, process = objective.returns(row), objective.process
    residuals = process.residuals(point, returns)
    slopes = process.residuals(point + np.eye(len(point))[axis], returns) - residuals
    zeros = -residuals / slopes
    reach = np.fmin(reach, 1)
    edges = point[axis] + np.unique([-reach, *zeros[np.abs(zeros) < reach], reach])
    ends = np.stack([edges[:-1] + MARGIN, edges[1:] - MARGIN], axis=1)
    ends = ends[ends[:, 0] < ends[:, 1]]
    return ends if len(ends) else np.full((1, 2), point[axis])
