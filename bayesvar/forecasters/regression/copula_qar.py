"""Quantile autoregression through a copula: Xiao, Guo and Lam, (41.10) and (41.12).

The margin is Student's t, by maximum likelihood. The copula's one coefficient then minimises the
check loss, so each alpha has its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from bayesvar.checks import check_choice
from bayesvar.errors import InputError
from bayesvar.forecasters.refitting import (
    FittedRule,
    WarmStarts,
    WindowForecaster,
    check_positive_scale,
)
from bayesvar.forecasters.regression.common import check_days, check_lead
from bayesvar.forecasters.regression.solver import summed_loss
from bayesvar.forecasters.regression.standard_errors import kernel_errors
from bayesvar.forecasters.tails.evt_mle import Optimum
from bayesvar.inference.inputs import robust_scale
from bayesvar.inference.mle.newton import minimise_one
from bayesvar.inference.plain import Saved

NAMES = ["location", "scale", "df", "dependence"]
# Probabilities stay this far from 0 and 1, where quantiles are infinite.
MIN_RANK, MAX_RANK = 1e-100, 1 - 1e-15
# The search interpolates the quantile between this many values of yesterday's return.
KNOTS = 96
STEP = 1e-5

# From a distribution with no variance to one that no sample can tell from the normal.
MIN_DEGREES, MAX_DEGREES = 2.0, 200.0
# A step that promises less log-likelihood for each value than this is the last.
TOLERANCE = 1e-13


def _clayton(alpha: np.ndarray | float, rank: np.ndarray, dependence: float) -> np.ndarray:
    if dependence == 0:
        return alpha * np.ones_like(rank)
    excess = np.expm1(-dependence / (1 + dependence) * np.log(alpha))
    return np.exp(-np.logaddexp(0, np.log(excess) - dependence * np.log(rank)) / dependence)


def _gaussian(alpha: np.ndarray | float, rank: np.ndarray, dependence: float) -> np.ndarray:
    from scipy.special import ndtr, ndtri

    return ndtr(dependence * ndtri(rank) + np.sqrt(1 - dependence**2) * ndtri(alpha))


class Family(NamedTuple):
    """A copula's conditional quantile of today's rank, and a grid over its coefficient."""

    quantile: Callable[[np.ndarray | float, np.ndarray, float], np.ndarray]
    grid: np.ndarray


FAMILIES = {
    "clayton": Family(_clayton, 10 * np.linspace(0, 1, 15) ** 3),
    "gaussian": Family(_gaussian, 0.99 * np.linspace(-1, 1, 15) * np.abs(np.linspace(-1, 1, 15))),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class CopulaRule(FittedRule):
    copula: str
    alpha: float

    @property
    def lead(self) -> int:
        return 1

    def var(self, returns: np.ndarray) -> np.ndarray:
        return -_quantile(self.copula, self.params, self.alpha, _ranks(self.params, returns))

    def es(self, returns: np.ndarray) -> np.ndarray:
        shares, weights = _quadrature()
        alphas, ranks = self.alpha * shares[:, None], _ranks(self.params, returns)
        return -weights @ _quantile(self.copula, self.params, alphas, ranks)


@dataclass(frozen=True, kw_only=True)
class Copula(WindowForecaster):
    copula: str

    def check(self, days: int, alphas: Sequence[float]) -> None:
        check_days(self.name, days, 1, len(NAMES))

    def rule(self, saved: Saved) -> FittedRule:
        return CopulaRule(**saved)

    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        unit = robust_scale(returns)
        margin, units = fit_student(returns / unit), np.array([unit, unit, 1, 1])
        problem = (
            "Student's t does not fit these returns. Drop the days without trading, or use qar."
        )

        def one_alpha(alpha: float) -> FittedRule:
            dependence, se = _dependence(self.copula, margin.params, returns / unit, alpha)
            return CopulaRule(
                names=self.parameter_names(),
                params=np.append(margin.params, dependence) * units,
                se=np.append(margin.se, se) * units,
                problem="" if margin.converged else problem,
                copula=self.copula,
                alpha=alpha,
            )

        return [one_alpha(alpha) for alpha in alphas]

    def parameter_names(self) -> list[str]:
        return list(NAMES)

    def given(self, returns: np.ndarray, alpha: float, params: np.ndarray) -> FittedRule:
        check_lead(len(returns), 1)
        check_positive_scale(params[1], NAMES)
        low, high = FAMILIES[self.copula].grid[[0, -1]]
        if not (params[2] >= 2 and low <= params[3] <= high):
            raise InputError(
                f"df must be at least 2, and the {self.copula} dependence from {low:g} to "
                f"{high:g}; got {params[2]:g} and {params[3]:g}. Check the order: "
                f"{', '.join(NAMES)}."
            )
        return CopulaRule(names=list(NAMES), params=params, copula=self.copula, alpha=alpha)


def copula_qar(copula: str = "clayton") -> Copula:
    return Copula(
        name="copula-qar",
        title="Copula quantile autoregression",
        equation="V = -F^-1(C^-1(alpha | F(y))); F is Student's t and C the copula",
        source="Xiao, Guo and Lam, (41.12)",
        methods=("pinball",),
        counts_hits=True,
        copula=check_choice("copula", copula, FAMILIES),
    )


def _ranks(margin: np.ndarray, returns: np.ndarray) -> np.ndarray:
    from scipy.special import stdtr

    return np.clip(stdtr(margin[2], (returns - margin[0]) / margin[1]), MIN_RANK, MAX_RANK)


def _quantile(
    copula: str, params: np.ndarray, alpha: np.ndarray | float, ranks: np.ndarray
) -> np.ndarray:
    from scipy.special import stdtrit

    location, scale, degrees, dependence = params
    today = FAMILIES[copula].quantile(alpha, ranks, dependence)
    return location + scale * stdtrit(degrees, np.clip(today, MIN_RANK, MAX_RANK))


def _dependence(
    copula: str, margin: np.ndarray, returns: np.ndarray, alpha: float
) -> tuple[float, float]:
    """The best point of a grid, refined between its neighbours; and its standard error."""
    from scipy.optimize import minimize_scalar

    order = np.argsort(returns[:-1])
    yesterday, today = returns[:-1][order], returns[1:][order]
    knots = np.sinh(np.linspace(np.arcsinh(yesterday[0]), np.arcsinh(yesterday[-1]), KNOTS))
    ranks, grid = _ranks(margin, knots), FAMILIES[copula].grid

    def residuals(dependence: float) -> np.ndarray:
        at_knots = _quantile(copula, np.append(margin, dependence), alpha, ranks)
        return today - np.interp(yesterday, knots, at_knots)

    def loss(dependence: float) -> float:
        return summed_loss(residuals(dependence), alpha)

    losses = [loss(point) for point in grid]
    best = int(np.argmin(losses))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": STEP})
    found = float(refined.x if refined.fun < losses[best] else grid[best])
    if not grid[0] < found < grid[-1]:
        return found, np.nan
    left = residuals(found)
    gradient = (left - residuals(found + STEP)) / STEP
    return found, float(kernel_errors(gradient[:, None], left, alpha)[0])


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on (0, 1), crowded toward the quantile's pole at zero."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    nodes = (nodes + 1) / 2
    return nodes**6, 3 * weights * nodes**5


def fit_student(values: np.ndarray) -> Optimum:
    """Location, scale and degrees of freedom, by Fisher scoring on values of about unit size.

    The standard errors take the values as independent. SciPy's `fit` is too slow for daily refits.
    """
    low, high = np.array([[-np.inf, -np.inf, 1 / MAX_DEGREES], [np.inf, np.inf, 1 / MIN_DEGREES]])
    start = np.array([np.median(values), -0.3, 0.2])
    found = minimise_one(partial(_derivatives, values), start, low, high, TOLERANCE)
    params = np.array([found.point[0], np.exp(found.point[1]), 1 / found.point[2]])
    se = np.sqrt(found.variances / len(values)) * [1, params[1], params[2] ** 2]
    return Optimum(params, se, found.converged)


def _information(point: np.ndarray) -> np.ndarray:
    """Fisher's information in one value, on location, log scale and 1 / degrees."""
    from scipy.special import zeta

    n = 1 / point[2]
    cross = 2 * n**2 / ((n + 1) * (n + 3))
    tail = (zeta(2, n / 2) - zeta(2, (n + 1) / 2)) / 4 - (n + 5) / (2 * n * (n + 1) * (n + 3))
    centre = (n + 1) / (n + 3) * np.exp(-2 * point[1])
    return np.array([[centre, 0, 0], [0, 2 * n / (n + 3), cross], [0, cross, n**4 * tail]])


def _derivatives(values: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus the mean log density, with its gradient and Fisher's information."""
    from scipy.special import betaln, digamma

    location, scale, degrees = point[0], np.exp(point[1]), 1 / point[2]
    z = (values - location) / scale
    logs, pull = np.log1p(z * z / degrees), (degrees + 1) * z / (degrees + z * z)
    constant = -betaln(degrees / 2, 0.5) - np.log(degrees) / 2 - point[1]
    by_scale = pull * z - 1
    by_degrees = digamma((degrees + 1) / 2) - digamma(degrees / 2) - logs + by_scale / degrees
    scores = np.array([pull / scale, by_scale, -by_degrees * degrees**2 / 2])
    return (degrees + 1) / 2 * logs.mean() - constant, -scores.mean(axis=1), _information(point)
