"""Newton's method inside a box: for a batch of problems side by side, and for a single one.

Both are projected Newton methods (Bertsekas, 1982) that take the absolute value of a negative
curvature. They are written here because optimistix has no minimiser with bounds, and SciPy's take
one problem at a time, at many times the cost.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

MAX_ITERATIONS = 100
# A search has converged if a Newton step would add less log-likelihood than this: the coefficients
# are then within 0.015 standard errors of the optimum.
TOLERANCE = 1e-4
# A search ends when a step promises less log-likelihood than this, which leaves the
# coefficients within about 1e-5 standard errors of the optimum.
MIN_GAIN = 1e-11
# The size of rounding error in a log-likelihood, relative to the log-likelihood.
ROUNDING = 1e-13
FIRST_DAMPING, LOOSEN, TIGHTEN = 0.1, 0.1, 8.0
# The limits of `minimise_one`, whose steps are far cheaper.
MAX_SINGLE_ITERATIONS, MAX_HALVINGS = 200, 40
# Curvatures, relative to those of single coordinates, below which a direction counts as flat.
FLAT, RIDGE = 1e-10, 1e-3


class Derivatives(NamedTuple):
    """Minus the log-likelihood to second order. Windows are on the first axis."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    outer: np.ndarray  # the sum of the days' gradients times their transposes

    def take(self, rows: Any) -> "Derivatives":
        return Derivatives(*(column[rows] for column in self))


class NewtonResult(NamedTuple):
    """Where each problem's search ended. Problems are on the first axis."""

    point: np.ndarray
    value: np.ndarray  # infinite if the start was not valid
    predicted_decrease: np.ndarray  # what one more Newton step would take off the value
    iterations: np.ndarray

    @classmethod
    def unsolved(cls, points: np.ndarray) -> "NewtonResult":
        value, decrease = np.full((2, len(points)), np.inf)
        return cls(points.copy(), value, decrease, np.zeros(len(points), int))

    @property
    def converged(self) -> np.ndarray:
        return self.predicted_decrease < TOLERANCE

    def take(self, rows: Any) -> "NewtonResult":
        return NewtonResult(*(column[rows] for column in self))

    def put(self, rows: np.ndarray, other: "NewtonResult") -> None:
        for column, new in zip(self, other, strict=True):
            column[rows] = new


def minimise(
    derivatives: Callable[[np.ndarray, np.ndarray], Derivatives],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> NewtonResult:
    """Minimise each problem, damping its steps as Levenberg and Marquardt do.

    Args:
        derivatives: (points, the problems that they belong to) -> the objective there.
        start: as (problem, coordinate).
        low, high: the bounds, which broadcast against `start`. Equal ones hold a coordinate.
    """
    point, count = start.copy(), len(start)
    low, high = np.broadcast_to(low, start.shape), np.broadcast_to(high, start.shape)
    here = derivatives(point, np.arange(count))
    valid = is_finite(here)
    damping, predicted_decrease = np.full(count, FIRST_DAMPING), np.full(count, np.inf)
    rows, iterations = np.flatnonzero(valid), np.zeros(count, int)
    for remaining in range(MAX_ITERATIONS, -1, -1):
        trial, gain, predicted_decrease[rows] = propose(
            here.take(rows), point[rows], low[rows], high[rows], damping[rows]
        )
        rows, trial = rows[gain > MIN_GAIN], trial[gain > MIN_GAIN]
        if not (len(rows) and remaining):
            break
        there, before = derivatives(trial, rows), here.value[rows]
        better = is_finite(there) & (there.value <= before + ROUNDING * np.abs(before))
        for kept, new in zip((point, *here), (trial, *there), strict=True):
            kept[rows[better]] = new[better]
        tighter = TIGHTEN * np.maximum(damping[rows], FIRST_DAMPING)
        damping[rows] = np.where(better, LOOSEN * damping[rows], tighter)
        iterations[rows] += 1
    return NewtonResult(point, np.where(valid, here.value, np.inf), predicted_decrease, iterations)


class Proposal(NamedTuple):
    """The next points of a search."""

    point: np.ndarray
    gain: np.ndarray  # the decrease in value that the step should bring
    predicted_decrease: np.ndarray  # the same for an undamped, unbounded step


def propose(
    here: Derivatives, point: np.ndarray, low: np.ndarray, high: np.ndarray, damping: np.ndarray
) -> Proposal:
    """A damped Newton step from each (problem, coordinate) point, within `low` and `high`."""
    information = np.einsum("pii->pi", here.outer)
    pressed = np.where(here.gradient > 0, point <= low, point >= high)
    free = ~pressed & (information > 0)
    scale = np.where(free, information, np.inf) ** -0.5
    both, identity = scale[:, :, None] * scale[:, None], np.eye(point.shape[1])
    gradient = here.gradient * scale
    # Away from an optimum the curvature can be negative. Its size still gives a step's length.
    curvature, axes = np.linalg.eigh(here.hessian * both)
    curvature = np.maximum(np.abs(curvature), FLAT)
    predicted_decrease = (
        np.sum(np.einsum("pij,pi->pj", axes, gradient) ** 2 / curvature, axis=1) / 2
    )
    matrix = (axes * curvature[:, None]) @ axes.transpose(0, 2, 1)
    matrix += damping[:, None, None] * (here.outer * both + RIDGE * identity)
    root = np.sqrt(information)
    below, above = (low - point) * root, (high - point) * root
    step = _bounded_step(matrix, gradient, below, above, free)
    gain = -np.einsum("pi,pi->p", step, gradient + np.einsum("pij,pj->pi", matrix, step) / 2)
    moved = np.select(
        [~free, step <= below, step >= above], [point, low, high], point + step * scale
    )
    return Proposal(np.clip(moved, low, high), gain, predicted_decrease)


def _bounded_step(
    matrix: np.ndarray, gradient: np.ndarray, below: np.ndarray, above: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Minimise the quadratic model, holding each coordinate once it reaches a bound."""
    step, free, identity = np.zeros_like(gradient), free.copy(), np.eye(gradient.shape[1])
    rows = np.arange(len(step))
    while len(rows):
        slope = gradient[rows] + np.einsum("pij,pj->pi", matrix[rows], step[rows])
        reduced = np.where(free[rows, :, None] & free[rows, None], matrix[rows], identity)
        direction = -np.linalg.solve(reduced, (slope * free[rows])[..., None])[..., 0]
        bound = np.where(direction < 0, below[rows], above[rows])
        reach = np.full_like(direction, np.inf)
        np.divide(bound - step[rows], direction, out=reach, where=direction != 0)
        length = np.minimum(reach.min(axis=1, keepdims=True), 1)
        blocked = reach <= length
        step[rows] = np.where(blocked, bound, step[rows] + length * direction)
        free[rows] &= ~blocked
        rows = rows[blocked.any(axis=1)]
    return step


def is_finite(derivatives: Derivatives) -> np.ndarray:
    sums = (x.sum(axis=tuple(range(1, x.ndim))) for x in derivatives)
    return np.isfinite(sum(sums))


class Minimum(NamedTuple):
    """Where a single problem's search ended."""

    point: np.ndarray
    last_step: np.ndarray  # too small to check, and so not taken
    variances: np.ndarray  # the inverse Hessian's diagonal; NaN on a bound, or if not converged
    converged: bool


def minimise_one(
    derivatives: Callable[[np.ndarray], tuple[float, np.ndarray, np.ndarray]],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tolerance: float,
) -> Minimum:
    """Minimise one cheap function by halving its steps, without the overhead of a batch.

    Args:
        derivatives: a point -> the value, the gradient, and the Hessian or its expectation.
        start: in coordinates for which 1 is a long step.
        low, high: the bounds. Equal ones hold a coordinate.
        tolerance: the squared Newton decrement at which the search has converged.
    """
    point, variances = start, np.full(len(start), np.nan)
    value, gradient, hessian = derivatives(point)
    for _ in range(MAX_SINGLE_ITERATIONS):
        if not np.isfinite(hessian).all():
            break
        free, step = np.where(gradient > 0, point > low, point < high), np.zeros(len(point))
        curvatures, axes = np.linalg.eigh(hessian[free][:, free])
        step[free] = -axes @ (gradient[free] @ axes / np.maximum(np.abs(curvatures), FLAT))
        if -gradient @ step < tolerance and curvatures[0] > 0:
            variances[free] = axes**2 @ (1 / curvatures)
            return Minimum(point, step, variances, True)
        step /= max(1.0, np.abs(step).max())
        for halvings in range(MAX_HALVINGS):
            trial = np.clip(point + step / 2**halvings, low, high)
            if -np.inf < (there := derivatives(trial))[0] < value:
                point, (value, gradient, hessian) = trial, there
                break
        else:
            break
    return Minimum(point, np.zeros(len(point)), variances, False)
