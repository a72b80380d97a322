"""Damped Newton steps inside a box, for many independent problems side by side."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayesvar.models.base import Array

MAX_ITERATIONS = 100
# A search ends when a step promises less log-likelihood than this, which leaves the
# coefficients within about 1e-5 standard errors of the optimum.
SMALLEST_GAIN = 1e-11
# The size of rounding error in a log-likelihood, relative to the log-likelihood.
ROUNDING = 1e-13
FIRST_DAMPING, LOOSEN, TIGHTEN = 0.1, 0.1, 8.0
# Curvatures, relative to those of single coordinates, below which a direction counts as flat.
FLAT, RIDGE = 1e-10, 1e-3


class Derivatives(NamedTuple):
    """Minus the log-likelihood to second order. Windows are on the first axis."""

    value: Array
    gradient: Array
    hessian: Array
    outer: Array  # the sum of the days' gradients times their transposes


class NewtonResult(NamedTuple):
    """Where each problem's search ended. Problems are on the first axis."""

    point: np.ndarray
    value: np.ndarray  # infinite if the start was not valid
    shortfall: np.ndarray  # the further fall in value that the last expansion promises
    iterations: np.ndarray

    def take(self, rows: Any) -> "NewtonResult":
        return NewtonResult(*(column[rows] for column in self))

    def put(self, rows: np.ndarray, other: "NewtonResult") -> None:
        for column, new in zip(self, other, strict=True):
            column[rows] = new


def minimise(
    expand: Callable[[np.ndarray, np.ndarray], Derivatives],
    start: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> NewtonResult:
    """Search from each row of `start`. `expand` takes points and the rows that they belong to."""
    point, count = start.copy(), len(start)
    low, high = np.broadcast_to(low, start.shape), np.broadcast_to(high, start.shape)
    here = expand(point, np.arange(count))
    valid = _finite(here)
    damping, shortfall = np.full(count, FIRST_DAMPING), np.full(count, np.inf)
    rows, iterations = np.flatnonzero(valid), np.zeros(count, int)
    for remaining in range(MAX_ITERATIONS, -1, -1):
        local = Derivatives(*(x[rows] for x in here))
        trial, gain, shortfall[rows] = propose(
            local, point[rows], low[rows], high[rows], damping[rows]
        )
        rows, trial = rows[gain > SMALLEST_GAIN], trial[gain > SMALLEST_GAIN]
        if not (len(rows) and remaining):
            break
        there, before = expand(trial, rows), here.value[rows]
        better = _finite(there) & (there.value <= before + ROUNDING * np.abs(before))
        for kept, new in zip((point, *here), (trial, *there), strict=True):
            kept[rows[better]] = new[better]
        tighter = TIGHTEN * np.maximum(damping[rows], FIRST_DAMPING)
        damping[rows] = np.where(better, LOOSEN * damping[rows], tighter)
        iterations[rows] += 1
    return NewtonResult(point, np.where(valid, here.value, np.inf), shortfall, iterations)


def propose(
    here: Derivatives, point: np.ndarray, low: np.ndarray, high: np.ndarray, damping: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The next point, the gain that it promises, and the gain that an undamped step would."""
    information = np.einsum("pii->pi", here.outer)
    pressed = np.where(here.gradient > 0, point <= low, point >= high)
    free = ~pressed & (information > 0)
    scale = np.where(free, information, np.inf) ** -0.5
    both, identity = scale[:, :, None] * scale[:, None], np.eye(point.shape[1])
    gradient = here.gradient * scale
    # Away from an optimum the curvature can be negative. Its size still gives a step's length.
    curvature, axes = np.linalg.eigh(here.hessian * both)
    curvature = np.maximum(np.abs(curvature), FLAT)
    shortfall = np.sum(np.einsum("pij,pi->pj", axes, gradient) ** 2 / curvature, axis=1) / 2
    matrix = (axes * curvature[:, None]) @ axes.transpose(0, 2, 1)
    matrix += damping[:, None, None] * (here.outer * both + RIDGE * identity)
    root = np.sqrt(information)
    below, above = (low - point) * root, (high - point) * root
    step = _bounded_step(matrix, gradient, below, above, free)
    gain = -np.einsum("pi,pi->p", step, gradient + np.einsum("pij,pj->pi", matrix, step) / 2)
    moved = np.select(
        [~free, step <= below, step >= above], [point, low, high], point + step * scale
    )
    return np.clip(moved, low, high), gain, shortfall


def _bounded_step(
    matrix: np.ndarray, gradient: np.ndarray, below: np.ndarray, above: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Go down the quadratic as far as the first wall, then on along it, and so forth."""
    step, free, identity = np.zeros_like(gradient), free.copy(), np.eye(gradient.shape[1])
    rows = np.arange(len(step))
    while len(rows):
        slope = gradient[rows] + np.einsum("pij,pj->pi", matrix[rows], step[rows])
        reduced = np.where(free[rows, :, None] & free[rows, None], matrix[rows], identity)
        direction = -np.linalg.solve(reduced, (slope * free[rows])[..., None])[..., 0]
        wall = np.where(direction < 0, below[rows], above[rows])
        reach = np.full_like(direction, np.inf)
        np.divide(wall - step[rows], direction, out=reach, where=direction != 0)
        length = np.minimum(reach.min(axis=1, keepdims=True), 1)
        blocked = reach <= length
        step[rows] = np.where(blocked, wall, step[rows] + length * direction)
        free[rows] &= ~blocked
        rows = rows[blocked.any(axis=1)]
    return step


def _finite(expansion: Derivatives) -> np.ndarray:
    sums = (x.sum(axis=tuple(range(1, x.ndim))) for x in expansion)
    return np.isfinite(sum(sums))
