"""The in-sample VaR path of a posterior."""

import numpy as np

from bayesvar.engine.runtime import program
from bayesvar.engine.sweep import mean_path
from bayesvar.inference.problem import Problem

# A mean over this many draws is within a sixteenth of the posterior's spread.
QUICK_DRAWS = 256

_mean_path = program(mean_path)


def mean_var(problem: Problem, params: np.ndarray, start: int, stop: int) -> np.ndarray:
    """The mean over (parameter, draw) `params` of the VaR on days `start` to `stop` - 1."""
    weights = np.full(params.shape[1], 1 / params.shape[1], np.float32)
    first = np.float32(problem.model.first(problem.returns[start:stop], problem.alpha))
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
