"""Student's t law fitted to returns by maximum likelihood: the margin of a copula model."""

from typing import NamedTuple

import numpy as np

# From a law with no variance to one that no sample can tell from the normal.
FEWEST_DEGREES, MOST_DEGREES = 2.0, 200.0
# A scale that runs down to this, on returns of unit size, is collapsing onto tied values.
LEAST_LOG_SCALE = -7.0
LARGEST_GRADIENT = 1e-5


class Margin(NamedTuple):
    params: np.ndarray  # location, scale, degrees of freedom
    se: np.ndarray
    converged: bool


def fit_student(values: np.ndarray) -> Margin:
    """Fit values of about unit size. The standard errors treat them as independent."""
    from scipy.optimize import minimize

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        log_density, scores = _log_density(values, point)
        return -log_density.mean(), -scores.mean(axis=1)

    bounds = [(None, None), (LEAST_LOG_SCALE, None), (1 / MOST_DEGREES, 1 / FEWEST_DEGREES)]
    options = {"ftol": 1e-15, "gtol": 1e-9}
    start = [np.median(values), -0.3, 0.2]
    result = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    point = result.x
    free = 2 if point[2] in bounds[2] else 3
    scores, se = _log_density(values, point)[1][:free], np.full(3, np.nan)
    se[:free] = np.sqrt(np.abs(np.diag(np.linalg.pinv(scores @ scores.T))))
    params = np.array([point[0], np.exp(point[1]), 1 / point[2]])
    converged = bool(np.abs(result.jac[:free]).max() < LARGEST_GRADIENT)
    return Margin(params, se * [1, params[1], params[2] ** 2], converged)


def _log_density(values: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's log density, and its gradient by location, log scale and 1 / degrees."""
    from scipy.special import betaln, digamma

    location, scale, degrees = point[0], np.exp(point[1]), 1 / point[2]
    z = (values - location) / scale
    logs, pull = np.log1p(z * z / degrees), (degrees + 1) * z / (degrees + z * z)
    constant = -betaln(degrees / 2, 0.5) - np.log(degrees) / 2 - point[1]
    by_scale = pull * z - 1
    by_degrees = digamma((degrees + 1) / 2) - digamma(degrees / 2) - logs + by_scale / degrees
    scores = np.array([pull / scale, by_scale, -by_degrees * degrees**2 / 2])
    return constant - (degrees + 1) / 2 * logs, scores
