"""Refit windows from the optimum of an earlier one, by quasi-Newton steps.

A few more days move an optimum by a fraction of a standard error and hardly change its curvature.
So each step needs only a gradient, and single precision is enough for that. The earlier window's
Hessian is corrected along the way by BFGS (Nocedal and Wright, 2006, chapter 6).
"""

import numpy as np

from bayesvar.inference.mle.likelihood import Objective
from bayesvar.inference.mle.newton import Derivatives, NewtonResult, is_finite, propose

MAX_STEPS = 16
# The predicted decrease at which a step is the last. It is then 0.002 standard errors long.
TOLERANCE = 2e-6
# A greater predicted decrease than this, as after a crash, may lead to another local optimum.
MAX_DECREASE = 8.0


def refit(objective: Objective, earlier: Objective, optima: np.ndarray) -> NewtonResult:
    """Minimise each window's objective, or give up on it with an infinite predicted decrease.

    Args:
        objective: the windows to fit.
        earlier: for each of them, a window that ends before it.
        optima: those windows' optima, as (window, coordinate).
    """
    spans, count = objective.spans, len(optima)
    _, distinct, which = np.unique(
        earlier.spans.start + earlier.spans.length, return_index=True, return_inverse=True
    )
    known = earlier.take(distinct).derivatives(optima[distinct])
    growth = (spans.length / earlier.spans.length)[:, None, None]
    hessian, outer = growth * known.hessian[which], growth * known.outer[which]
    low, high = objective.bounds()
    point = objective.process.rescaled(optima.T, earlier.spans.unit / spans.unit).T.clip(low, high)

    result, rows = NewtonResult.unsolved(point), np.arange(count)
    step, last_gradient = np.zeros((2, *point.shape))
    for iteration in range(1, MAX_STEPS + 1):
        value, gradient = objective.take(rows).rough_gradient(point[rows])
        hessian[rows] = _bfgs(hessian[rows], step[rows], gradient - last_gradient[rows])
        last_gradient[rows] = gradient
        here = Derivatives(value, gradient, hessian[rows], outer[rows])
        valid = is_finite(here)
        rows, here = rows[valid], here.take(valid)
        trial, _, decrease = propose(here, point[rows], low[rows], high[rows], np.zeros(len(rows)))
        step[rows], point[rows] = trial - point[rows], trial
        found = NewtonResult(trial, here.value, decrease, np.full(len(rows), iteration))
        done = decrease < TOLERANCE
        result.put(rows[done], found.take(done))
        rows = rows[~done & (decrease < MAX_DECREASE)]
        if not len(rows):
            break
    return result


def _bfgs(hessian: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Hessians that fit each gradient's `change` over `step`, where both curve upward along it."""
    expected = np.einsum("pij,pj->pi", hessian, step)
    old, new = (np.einsum("pi,pi->p", step, x)[:, None, None] for x in (expected, change))
    update = change[:, :, None] * change[:, None] / new
    update -= expected[:, :, None] * expected[:, None] / old
    return np.where((old > 0) & (new > 0), hessian + update, hessian)
