"""Student's t law fitted to returns by maximum likelihood: the margin of a copula model."""

from typing import NamedTuple

import numpy as np

# From a law with no variance to one that no sample can tell from the normal.
FEWEST_DEGREES, MOST_DEGREES = 2.0, 200.0
MOST_STEPS, MOST_HALVINGS = 200, 30
# A step that promises less log-likelihood for each value than this is the last.
TOLERANCE = 1e-13


class Margin(NamedTuple):
    params: np.ndarray  # location, scale, degrees of freedom
    se: np.ndarray
    converged: bool


def fit_student(values: np.ndarray) -> Margin:
    """Fisher scoring on values of about unit size. The standard errors take them as independent."""
    low, high = 1 / MOST_DEGREES, 1 / FEWEST_DEGREES
    point, se = np.array([np.median(values), -0.3, 0.2]), np.full(3, np.nan)
    height, gradient = _log_density(values, point)
    for _ in range(MOST_STEPS):
        on_bound = point[2] == (high if gradient[2] > 0 else low)
        free = slice(2 if on_bound else 3)
        covariance, step = np.linalg.inv(_information(point)[free, free]), np.zeros(3)
        step[free] = covariance @ gradient[free]
        if gradient @ step < TOLERANCE:
            se[free] = np.sqrt(np.diag(covariance) / len(values))
            break
        for halvings in range(MOST_HALVINGS):
            trial = point + step / max(1.0, np.abs(step).max()) / 2**halvings
            trial[2] = np.clip(trial[2], low, high)
            if (reached := _log_density(values, trial))[0] > height:
                point, (height, gradient) = trial, reached
                break
        else:
            break
    params = np.array([point[0], np.exp(point[1]), 1 / point[2]])
    return Margin(params, se * [1, params[1], params[2] ** 2], bool(np.isfinite(se[0])))


def _information(point: np.ndarray) -> np.ndarray:
    """Fisher's information in one value, on location, log scale and 1 / degrees."""
    from scipy.special import zeta

    n = 1 / point[2]
    cross = 2 * n**2 / ((n + 1) * (n + 3))
    tail = (zeta(2, n / 2) - zeta(2, (n + 1) / 2)) / 4 - (n + 5) / (2 * n * (n + 1) * (n + 3))
    centre = (n + 1) / (n + 3) * np.exp(-2 * point[1])
    return np.array([[centre, 0, 0], [0, 2 * n / (n + 3), cross], [0, cross, n**4 * tail]])


def _log_density(values: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean log density, and its gradient by location, log scale and 1 / degrees."""
    from scipy.special import betaln, digamma

    location, scale, degrees = point[0], np.exp(point[1]), 1 / point[2]
    z = (values - location) / scale
    logs, pull = np.log1p(z * z / degrees), (degrees + 1) * z / (degrees + z * z)
    constant = -betaln(degrees / 2, 0.5) - np.log(degrees) / 2 - point[1]
    by_scale = pull * z - 1
    by_degrees = digamma((degrees + 1) / 2) - digamma(degrees / 2) - logs + by_scale / degrees
    scores = np.array([pull / scale, by_scale, -by_degrees * degrees**2 / 2])
    return constant - (degrees + 1) / 2 * logs.mean(), scores.mean(axis=1)
