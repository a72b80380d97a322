"""Exact linear quantile regression: Koenker and Bassett (1978).

HiGHS solves the linear program. A backtest solves thousands that differ by a day, so given the
last solution, a few simplex pivots go from there to the new one. They end only at a vertex that
is proved to be the one optimum, and leave every other case to HiGHS.
"""

import numpy as np

from bayesvar.errors import InputError

# By then HiGHS would have been as quick; the limit also ends any cycling among tied points.
MAX_PIVOTS = 300
# A dual value this near to its bound means that several vertices may be optimal.
DUAL_MARGIN = 1e-9
MAX_INVERSE = 1e8
# A pivot seldom passes more points than this, so only these are sorted at first.
NEAREST = 64


def quantile_regression(
    design: np.ndarray, response: np.ndarray, alpha: float, start: np.ndarray | None = None
) -> np.ndarray:
    """The coefficients with the least check (pinball) loss.

    Args:
        design, response: as (day, coefficient) and (day,), of about unit size, because HiGHS's
            tolerances are absolute.
        alpha: the quantile's probability.
        start: a nearby solution, which saves time and changes nothing.
    """
    if start is not None and (found := _pivot(design, response, alpha, start)) is not None:
        return found
    solution = _highs(design, response, alpha)
    polished = _pivot(design, response, alpha, solution)
    return solution if polished is None else polished


def summed_loss(residuals: np.ndarray, alpha: float) -> float:
    """The check loss of all the residuals."""
    return float(alpha * residuals.sum() - np.minimum(residuals, 0).sum())


def _highs(design: np.ndarray, response: np.ndarray, alpha: float) -> np.ndarray:
    """Solve the dual, which has one constraint for each coefficient and not one for each day."""
    from scipy.optimize import linprog

    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            "A quantile regression needs lagged returns that vary independently, but here some "
            "repeat the others. Check the data for constant stretches, or use fewer lags."
        )
    result = linprog(
        -response,
        A_eq=design.T,
        b_eq=np.zeros(design.shape[1]),
        bounds=(alpha - 1, alpha),
        method="highs-ds",
        options={"presolve": False},
    )
    if not result.success:
        raise InputError(
            f"The quantile regression has no solution: {result.message} Check the data for "
            "wrong prices, or use fewer lags."
        )
    return -result.eqlin.marginals


def _pivot(
    design: np.ndarray, response: np.ndarray, alpha: float, start: np.ndarray
) -> np.ndarray | None:
    """Descend from the vertex through the points nearest to `start`; None if that fails."""
    size = design.shape[1]
    basis = np.argpartition(np.abs(response - design @ start), size - 1)[:size]
    for _ in range(MAX_PIVOTS):
        try:
            inverse = np.linalg.inv(design[basis])
        except np.linalg.LinAlgError:
            return None
        if not np.abs(inverse).max() < MAX_INVERSE:
            return None
        coefficients = inverse @ response[basis]
        residuals = response - design @ coefficients
        signs = alpha - (residuals < 0)
        signs[basis] = residuals[basis] = 0
        duals = -(signs @ design) @ inverse
        # The loss's slope as each point of the basis leaves the plane on its better side.
        slopes = np.minimum(alpha - duals, duals + 1 - alpha)
        leaving = int(slopes.argmin())
        if slopes[leaving] > -DUAL_MARGIN:
            return coefficients if slopes[leaving] > DUAL_MARGIN else None
        rates = design @ (inverse[:, leaving] * (-1 if duals[leaving] > alpha else 1))
        entering = _line_search(residuals, rates, slopes[leaving])
        if entering is None:
            return None
        basis[leaving] = entering
    return None


def _line_search(residuals: np.ndarray, rates: np.ndarray, slope: float) -> int | None:
    """The point at which the loss stops falling: each residual that passes zero adds its rate."""
    ahead = np.flatnonzero(residuals * rates > 0)
    distances = residuals[ahead] / rates[ahead]
    for count in (NEAREST, len(ahead)):
        if 0 < count <= len(ahead):
            near = np.argpartition(distances, count - 1)[:count]
            points = ahead[near[np.argsort(distances[near])]]
            passed = np.searchsorted(np.cumsum(np.abs(rates[points])), -slope)
            if passed < count:
                return int(points[passed])
    return None
