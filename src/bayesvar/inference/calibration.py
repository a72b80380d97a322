"""The power of the likelihood at which the posterior's spread is the estimator's true spread.

The Skewed-Laplace density is a working likelihood, not the law of the returns. Write a return
as s z, with s the day's fitted VaR. Equating the posterior covariance with the sandwich gives

    power = mean check loss of z * density of z at its quantile / (alpha (1 - alpha))
            * mean(s)^2 / mean(s^2).

The last factor allows for turbulent days, which outweigh calm ones in the loss.
"""

import numpy as np
from scipy import special

from bayesvar.engine.program import program
from bayesvar.engine.scan import mean_path
from bayesvar.inference.problem import Problem

REFERENCE_DEGREES = 6
# How far, in logarithms, the power for daily returns strays from that for Student-t(6) errors:
# at 1% it is 24% higher for normal errors and 21% lower for t(4).
REFERENCE_SPREAD = 0.25
# The density is read off the order statistics from half the quantile's rank to one and a half
# times that rank plus this many, which keeps it steady when the tail holds only ten points.
EXTRA_RANKS = 40
# A fitted VaR near zero is no scale to divide by.
SMALLEST_SCALE_SHARE = 0.2

# A mean over this many draws is within a sixteenth of the posterior's spread.
QUICK_DRAWS = 256

_mean_path = program(mean_path)


def reference_power(alpha: float) -> float:
    """The power for Student-t(6) errors of constant scale, at which pilot fits run."""
    nu = REFERENCE_DEGREES
    quantile = special.stdtrit(nu, alpha)
    density = (1 + quantile**2 / nu) ** (-(nu + 1) / 2) / (nu**0.5 * special.beta(0.5, nu / 2))
    mean_loss = density * (nu + quantile**2) / (nu - 1)
    return float(mean_loss * density / (alpha * (1 - alpha)))


def estimate_power(
    returns: np.ndarray, var: np.ndarray, alpha: float, scaled: bool = False
) -> float:
    """The power for these returns, given a pilot fit's VaR for each of their days.

    `scaled` says that the likelihood divides each day's loss by its scale, so all weigh the same.
    """
    reference = reference_power(alpha)
    if not (np.isfinite(var).all() and var.any()):
        return reference
    scale = np.maximum(var, SMALLEST_SCALE_SHARE * np.abs(var).mean())
    z = np.sort(returns / scale)
    n = len(z)
    excess = z - np.quantile(z, alpha)
    mean_loss = np.mean(excess * (alpha - (excess < 0)))
    low = max(round(alpha * n / 2), 1)
    high = max(min(round(1.5 * alpha * n) + EXTRA_RANKS, round((alpha + 0.2) * n)), low + 1)
    # In a tail the quantile is nearly straight in log probability, with slope alpha / density.
    span = special.digamma(high) - special.digamma(low)
    slope = (z[high - 1] - z[low - 1]) / span
    if not slope > 0:
        return reference
    measured = mean_loss / ((1 - alpha) * slope)
    noise = (1 / low - 1 / high) / span**2  # the variance of log(slope)
    trust = REFERENCE_SPREAD**2 / (REFERENCE_SPREAD**2 + noise)
    steadied = measured**trust * reference ** (1 - trust)
    return float(steadied if scaled else steadied * scale.mean() ** 2 / np.mean(scale**2))


def mean_var(problem: Problem, params: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The mean over (parameter, draw) `params` of the VaR on days `start` to `stop` - 1."""
    weights = np.full(params.shape[1], 1 / params.shape[1], np.float32)
    first = np.float32(problem.model.initial_value(problem.returns[start:stop], problem.alpha))
    bounds = np.int32(start), np.int32(stop)
    path = _mean_path(problem.model, params, weights, problem.days, *bounds, first)
    return np.asarray(path[start:stop], float)


def few_draws(params: np.ndarray) -> np.ndarray:
    """Evenly spaced (parameter, draw) draws among (parameter, ...) ones."""
    draws = params.reshape(len(params), -1)
    return draws[:, np.linspace(0, draws.shape[1] - 1, QUICK_DRAWS).astype(int)]


def quick_mean_var(problem: Problem, params: np.ndarray, start: int, stop: int) -> np.ndarray:
    """`mean_var` over a few of the (parameter, ...) draws."""
    return mean_var(problem, np.ascontiguousarray(few_draws(params), np.float32), start, stop)
