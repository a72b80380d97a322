"""Figures for each draw of a posterior, which a fit works out only when they are asked for."""

import numpy as np

from bayesvar.engine.program import program
from bayesvar.engine.scan import path
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.inference.problem import Problem
from bayesvar.models.base import Array, Day, Model

_path = program(path)


@program
def _log_density(model: Model, params: Array, days: Day, target: Target) -> Array:
    return evaluate(model, params, days, target).log_density


def log_densities(model: Model, params: np.ndarray, days: Day, target: Target) -> np.ndarray:
    """The log posterior, up to a constant, of (parameter, chain, draw) `params`."""
    return np.asarray(_log_density(model, params.astype(np.float32), days, target), float)


def outputs_by_draw(problem: Problem, params: np.ndarray, days: slice) -> np.ndarray:
    """The model's (output, day, draw) outputs over the unit.

    `params` are (parameter, draw), in the user's units. `days` picks among the problem's and the
    day after them.
    """
    model, draws = problem.model, problem.standardised(params).astype(np.float32)
    first = np.float32(model.data.initial_value(problem.returns, problem.alpha))
    outputs = _path(model, draws, problem.days, first)[: len(problem.returns) + 1]
    return np.asarray(outputs[days], float).swapaxes(0, 1)
