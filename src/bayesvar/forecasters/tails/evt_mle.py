"""Maximum likelihood for the generalised Pareto and generalised extreme-value laws.

With z = (x - location) / scale and y = log(1 + shape z) / shape, minus the log density of the
Pareto law is log(scale) + (1 + shape) y, and the extreme-value law adds exp(-y). So one Newton
iteration with exact derivatives fits both.
"""

from typing import NamedTuple

import numpy as np

# Below this shape the estimator is not regular, and below -1 the likelihood has no maximum.
LEAST_SHAPE = -0.5
# Nearer to zero than this, the derivatives by the shape cancel, and their series is used.
SMALL_SHAPE = 1e-5
MAX_STEPS, MAX_HALVINGS = 100, 40
# A Newton step that promises less log-likelihood than this is the last.
TOLERANCE = 1e-10
# From the six entries of an upper triangle to the whole matrix.
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


class Optimum(NamedTuple):
    """Location, scale and shape. What was held, or sits on its bound, has no standard error."""

    params: np.ndarray
    se: np.ndarray
    converged: bool


def fit_pareto(excesses: np.ndarray) -> Optimum:
    """The Pareto law of positive excesses, with its location held at zero."""
    return _fit(excesses, 0.0, float(excesses.mean()), blocks=False)


def fit_extreme_value(maxima: np.ndarray) -> Optimum:
    """The extreme-value law of maxima that are not all equal, from Gumbel's law's moments."""
    scale = float(maxima.std()) * np.sqrt(6) / np.pi
    return _fit(maxima, float(maxima.mean()) - np.euler_gamma * scale, scale, blocks=True)


def _fit(values: np.ndarray, origin: float, unit: float, blocks: bool) -> Optimum:
    with np.errstate(all="ignore"):
        point, variances, converged = _newton((values - origin) / unit, blocks)
        scale = unit * np.exp(point[1])
        se = np.sqrt(variances) * [unit, scale, 1]
    return Optimum(np.array([origin + unit * point[0], scale, point[2]]), se, converged)


def _newton(x: np.ndarray, blocks: bool) -> tuple[np.ndarray, np.ndarray, bool]:
    """Minimise over (location, log scale, shape), from zeros."""
    point, variances = np.zeros(3), np.full(3, np.nan)
    cost = _cost(x, point, blocks)
    for _ in range(MAX_STEPS):
        gradient, hessian = _derivatives(x, point, blocks)
        if not np.isfinite(hessian).all():
            break
        on_bound = point[2] <= LEAST_SHAPE and gradient[2] > 0
        free = slice(0 if blocks else 1, 2 if on_bound else 3)
        curvatures, axes = np.linalg.eigh(hessian[free, free])
        step = np.zeros(3)
        # Absolute curvatures point the step downhill where the cost is not convex.
        step[free] = -axes @ (axes.T @ gradient[free] / np.maximum(np.abs(curvatures), 1e-8))
        if -gradient @ step < TOLERANCE and curvatures[0] > 0:
            variances[free] = axes**2 @ (1 / curvatures)
            return point + step, variances, True
        step /= max(1.0, np.abs(step).max())
        for _ in range(MAX_HALVINGS):
            trial = point + step
            trial[2] = max(trial[2], LEAST_SHAPE)
            if (trial_cost := _cost(x, trial, blocks)) < cost:
                point, cost = trial, trial_cost
                break
            step /= 2
        else:
            break
    return point, variances, False


def _reduced(x: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    location, log_scale, shape = point
    z = (x - location) * np.exp(-log_scale)
    return z, np.log1p(shape * z) / shape if shape else z


def _cost(x: np.ndarray, point: np.ndarray, blocks: bool) -> float:
    y = _reduced(x, point)[1]
    cost = len(x) * point[1] + (1 + point[2]) * y.sum() + (np.exp(-y).sum() if blocks else 0)
    return float(cost) if np.isfinite(cost) else np.inf


def _derivatives(x: np.ndarray, point: np.ndarray, blocks: bool) -> tuple[np.ndarray, np.ndarray]:
    shape, precision = point[2], np.exp(-point[1])
    z, y = _reduced(x, point)
    r = 1 / (1 + shape * z)
    zr = z * r
    if abs(shape) < SMALL_SHAPE:
        by_shape, twice = z * z * (2 * shape * z / 3 - 0.5), z**3 * (2 / 3 - 1.5 * shape * z)
    else:
        by_shape = (zr - y) / shape
        twice = -(zr * zr + 2 * by_shape) / shape
    pr = precision * r
    first = np.array([-pr, -zr, by_shape])
    second = np.array([-shape * pr * pr, pr * r, pr * zr, zr * r, zr * zr, twice])
    bend = np.exp(-y) if blocks else np.zeros_like(y)
    slope = 1 + shape - bend
    gradient = first @ slope + [0, len(x), y.sum()]
    hessian = (second @ slope)[SYMMETRIC] + (bend * first) @ first.T
    sums = first.sum(axis=1)
    hessian[2] += sums
    hessian[:, 2] += sums
    return gradient, hessian
