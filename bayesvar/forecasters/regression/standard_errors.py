"""Standard errors of least squares on dependent data, and of regression quantiles.

statsmodels has neither Andrews's bandwidth nor errors for a nonlinear quantile.
"""

from statistics import NormalDist

import numpy as np

NORMAL = NormalDist()
# Two-sided tests at 5% choose the lags, and set Hall and Sheather's bandwidth.
CRITICAL_VALUE = NORMAL.inv_cdf(0.975)
# Andrews's bandwidth grows without limit as a score's autocorrelation nears one.
MAX_AUTOCORRELATION = 0.97
# No day's scale counts as less than this share of the mean, or it would outweigh all others.
MIN_SCALE = 0.1


def hac_errors(design: np.ndarray, residuals: np.ndarray, columns: slice) -> np.ndarray:
    """Andrews's (1991) standard errors of these columns, with the quadratic spectral kernel."""
    days = len(residuals)
    scores = design.T * residuals
    influence = np.linalg.inv(design.T @ design)[columns] @ scores
    padded = 1 << (2 * days - 1).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(influence, padded)) ** 2)[:, :days]
    x = 6 * np.pi / 5 * np.arange(1, days) / andrews_bandwidth(scores)
    kernel = 3 * (np.sin(x) / x - np.cos(x)) / x**2
    return np.sqrt(np.maximum(products[:, 0] + 2 * products[:, 1:] @ kernel, 0))


def andrews_bandwidth(scores: np.ndarray) -> float:
    """From an AR(1) for each row. The first, the constant's, counts only if it is alone."""
    rows = scores[1:] if len(scores) > 1 else scores
    squares = np.einsum("it,it->i", rows, rows)
    with np.errstate(all="ignore"):
        rho = np.einsum("it,it->i", rows[:, 1:], rows[:, :-1]) / squares
        rho = np.clip(rho, -MAX_AUTOCORRELATION, MAX_AUTOCORRELATION)
        weights = (squares * (1 - rho**2)) ** 2 / (1 - rho) ** 4
        curvature = weights @ (4 * rho**2 / (1 - rho) ** 4) / weights.sum()
    return float(np.fmax(1.3221 * (curvature * scores.shape[1]) ** 0.2, 1e-6))


def hall_sheather(days: int, alpha: float) -> float:
    """Half the range of probabilities over which a quantile function's slope is taken."""
    z = NORMAL.inv_cdf(alpha)
    shape = 1.5 * NORMAL.pdf(z) ** 2 / (2 * z**2 + 1)
    return float((CRITICAL_VALUE**2 * shape / days) ** (1 / 3))


def scaled_errors(
    gradient: np.ndarray, residuals: np.ndarray, scales: np.ndarray, alpha: float
) -> np.ndarray:
    """Standard errors when each day is its scale times a draw from one distribution.

    The sparsity is the difference quotient (41.30) of Xiao, Guo and Lam, on scaled residuals.
    """
    days, size = gradient.shape
    scales = np.maximum(scales, MIN_SCALE * np.abs(scales).mean())
    with np.errstate(all="ignore"):
        # The fit passes through one point for each coefficient, and those zeros are not draws.
        drawn = (residuals / scales)[np.argpartition(np.abs(residuals), size)[size:]]
        width = hall_sheather(days, alpha)
        ends = np.clip([alpha - width, alpha + width], 0, 1)
        sparsity = np.ptp(np.quantile(drawn, ends)) / np.ptp(ends)
        return _sandwich(gradient, 1 / (sparsity * scales), alpha)


def kernel_errors(gradient: np.ndarray, residuals: np.ndarray, alpha: float) -> np.ndarray:
    """Powell's standard errors, which let the distribution change from day to day in any way."""
    width = min(hall_sheather(len(residuals), alpha), 0.99 * min(alpha, 1 - alpha))
    spread = min(residuals.std(), np.ptp(np.quantile(residuals, [0.25, 0.75])) / 1.34)
    reach = spread * (NORMAL.inv_cdf(alpha + width) - NORMAL.inv_cdf(alpha - width))
    with np.errstate(all="ignore"):
        densities = 0.75 * np.maximum(1 - (residuals / reach) ** 2, 0) / reach
        return _sandwich(gradient, densities, alpha)


def _sandwich(gradient: np.ndarray, densities: np.ndarray, alpha: float) -> np.ndarray:
    try:
        bread = np.linalg.inv((gradient.T * densities) @ gradient)
    except np.linalg.LinAlgError:
        return np.full(gradient.shape[1], np.nan)
    return np.sqrt(alpha * (1 - alpha) * np.diag(bread @ (gradient.T @ gradient) @ bread))
