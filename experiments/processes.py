"""Simulated markets whose VaR, given the earlier returns, is known. Arrays are (day, data set)."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import special, stats

BURN_IN, ALPHAS = 500, (0.01, 0.05)
Errors = Callable[[np.ndarray], np.ndarray]  # the quantile function, for mean 0 and variance 1
Step = Callable[[np.ndarray, np.ndarray], np.ndarray]


def student(shares: np.ndarray) -> np.ndarray:
    return special.stdtrit(5, shares) * 0.6**0.5


def skewed(shares: np.ndarray, stretch: float = 1.25) -> np.ndarray:
    """Fernandez and Steel's skewed t(5), whose losses are stretched."""
    left = stretch**2 / (1 + stretch**2)
    losses = stretch * student(np.minimum(shares / left, 1) / 2)
    gains = -student(np.minimum((1 - shares) / (1 - left), 1) / 2) / stretch
    mean = 2 * stats.t(5, scale=0.6**0.5).expect(lb=0) * (1 / stretch - stretch)
    variance = stretch**2 + stretch**-2 - 1 - mean**2
    return (np.where(shares < left, losses, gains) - mean) / variance**0.5


def threshold(sd: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Zakoian's threshold GARCH in standard deviations, for which `as` is exact."""
    return 0.03 + 0.89 * sd + np.where(y < 0, 0.17, 0.04) * np.abs(y)


def gjr(sd: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sqrt(0.02 + 0.9 * sd**2 + np.where(y < 0, 0.13, 0.03) * y**2)


def garch(
    step: Step, errors: Errors, rng: np.random.Generator, days: int, sets: int, breaks: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Returns, and the next day's VaR by level. With `breaks`, the last fifth is twice as wild."""
    returns, sd = errors(rng.random((BURN_IN + days, sets))), np.ones(sets)
    for y in returns:
        y *= sd
        sd = step(sd, y)
    if breaks:
        returns[-days // 5 :] *= 2
        sd *= 2
    return returns[BURN_IN:], -errors(np.array(ALPHAS))[:, None] * sd


def stochastic(rng: np.random.Generator, days: int, sets: int) -> tuple[np.ndarray, np.ndarray]:
    """Taylor's stochastic volatility. Its VaR comes from an exact filter on a grid."""
    persistence, noise = 0.98, 0.15  # of the log variance
    grid, hidden, returns = (
        np.linspace(-4, 4, 121),
        np.zeros(sets),
        np.zeros((BURN_IN + days, sets)),
    )
    moves, sds = stats.norm.pdf(grid, persistence * grid[:, None], noise), np.exp(grid / 2)
    belief = np.ones((sets, len(grid)))
    for day, y in enumerate(returns):
        hidden = persistence * hidden + noise * rng.standard_normal(sets)
        y[:] = np.exp(hidden / 2) * rng.standard_normal(sets)
        if day >= days:  # it has forgotten any earlier day by the end
            belief = (belief * np.exp(-0.5 * (y[:, None] / sds) ** 2) / sds) @ moves
            belief /= belief.sum(axis=1, keepdims=True)
    losses = np.geomspace(30, 0.1, 2000)
    chances = belief @ special.ndtr(-losses / sds[:, None])
    return returns[BURN_IN:], np.array([np.interp(ALPHAS, own, losses) for own in chances]).T


PROCESSES: dict[str, Callable[..., tuple[np.ndarray, np.ndarray]]] = {
    "threshold, normal": partial(garch, threshold, special.ndtri),
    "threshold, t(5)": partial(garch, threshold, student),
    "threshold, skewed t(5)": partial(garch, threshold, skewed),
    "GJR, t(5)": partial(garch, gjr, student),
    "stochastic volatility": stochastic,
    "a break": partial(garch, threshold, student, breaks=True),
}
