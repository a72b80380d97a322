"""Maximum likelihood for the generalised Pareto and generalised extreme-value distributions.

With z = (x - location) / scale and y = log(1 + shape z) / shape, minus the Pareto log density is
log(scale) + (1 + shape) y, and the extreme-value distribution adds exp(-y). So one set of exact
derivatives serves both. SciPy's `fit` gives the same estimates, too slowly for daily refits.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayesvar.inference.mle.newton import minimise_one

# Below this shape the estimator is not regular, and below -1 the likelihood has no maximum.
MIN_SHAPE = -0.5
# Nearer to zero than this, the derivatives by the shape cancel, and their series is used.
SMALL_SHAPE = 1e-5
# A Newton step that promises less log-likelihood than this is the last.
TOLERANCE = 1e-10
PROFILE_STEPS, PROFILE_TOLERANCE = 8, 1e-7
# From the six entries of an upper triangle to the whole matrix.
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


class Optimum(NamedTuple):
    """Location, scale and shape. What was held, or sits on its bound, has no standard error."""

    params: np.ndarray
    se: np.ndarray
    converged: bool


def fit_pareto(excesses: np.ndarray) -> Optimum:
    """The Pareto distribution of positive excesses, with its location held at zero."""
    return _fit(excesses, 0.0, *_pareto_start(excesses), blocks=False)


def fit_extreme_value(maxima: np.ndarray) -> Optimum:
    """The extreme-value distribution of maxima that are not all equal, from a Gumbel start."""
    scale = float(maxima.std()) * np.sqrt(6) / np.pi
    return _fit(maxima, float(maxima.mean()) - np.euler_gamma * scale, scale, 0.0, blocks=True)


def _pareto_start(excesses: np.ndarray) -> tuple[float, float]:
    """Scale and shape, often to full precision, or else those of the exponential distribution.

    Given the ratio of shape to scale, the best shape is the mean of log(1 + ratio x) (Grimshaw,
    1993). Newton's steps in that ratio alone cost a tenth of those of the full search.
    """
    count = len(excesses)
    mean = excesses.sum() / count
    with np.errstate(all="ignore"):
        ratio = 1 / mean - 2 * mean * count / (excesses @ excesses)  # by the method of moments
        for _ in range(PROFILE_STEPS):
            scaled = ratio * excesses
            shape, slopes = np.log1p(scaled).sum() / count, excesses / (1 + scaled)
            slope, bend = slopes.sum() / count, -(slopes @ slopes) / count
            gradient = slope + slope / shape - 1 / ratio
            step = gradient / (bend + bend / shape - (slope / shape) ** 2 + ratio**-2)
            if abs(step) * mean < PROFILE_TOLERANCE and shape > MIN_SHAPE:
                return shape / ratio, shape
            ratio -= step
    return mean, 0.0


def _fit(values: np.ndarray, origin: float, unit: float, shape: float, blocks: bool) -> Optimum:
    """Search over (location, log scale, shape) of the standardised values."""
    reach = np.inf if blocks else 0.0
    low, high = np.array([[-reach, -np.inf, MIN_SHAPE], [reach, np.inf, np.inf]])
    with np.errstate(all="ignore"):
        derivatives = partial(_derivatives, (values - origin) / unit, blocks)
        found = minimise_one(derivatives, np.array([0, 0, shape]), low, high, TOLERANCE)
        location, log_scale, shape = found.point + found.last_step
        scale = unit * np.exp(log_scale)
        se = np.sqrt(found.variances) * [unit, scale, 1]
    return Optimum(np.array([origin + unit * location, scale, shape]), se, found.converged)


def _derivatives(
    x: np.ndarray, blocks: bool, point: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus the log-likelihood, with its gradient and Hessian."""
    location, log_scale, shape = point
    precision = np.exp(-log_scale)
    z = (x - location) * precision
    y = np.log1p(shape * z) / shape if shape else z
    r = 1 / (1 + shape * z)
    zr = z * r
    if abs(shape) < SMALL_SHAPE:
        by_shape, twice = z * z * (2 * shape * z / 3 - 0.5), z**3 * (2 / 3 - 1.5 * shape * z)
    else:
        by_shape = (zr - y) / shape
        twice = -(zr * zr + 2 * by_shape) / shape
    pr = precision * r
    # The derivatives of y.
    first = np.array([-pr, -zr, by_shape])
    second = np.array([-shape * pr * pr, pr * r, pr * zr, zr * r, zr * zr, twice])
    bend = np.exp(-y) if blocks else np.zeros(len(y))
    slope, total = 1 + shape - bend, y.sum()
    gradient = first @ slope + [0, len(x), total]
    hessian = (second @ slope)[SYMMETRIC] + (bend * first) @ first.T
    sums = first.sum(axis=1)
    hessian[2] += sums
    hessian[:, 2] += sums
    return len(x) * log_scale + (1 + shape) * total + bend.sum(), gradient, hessian
