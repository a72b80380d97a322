"""Paths in float64, for the statistics that are reported at one set of coefficients."""

import jax
import numpy as np

from bayesvar.engine.program import program
from bayesvar.engine.scan import first_state, pad, path
from bayesvar.models.base import Array, Day, Model

_path = program(path)


async def exact_path(
    model: Model, params: np.ndarray, returns: np.ndarray, exog: np.ndarray, first: float
) -> np.ndarray:
    """The model's outputs for each day and the day after, as (day, output)."""
    days = pad(returns, exog, np.float64)
    outputs = await _path.row(model, np.asarray(params, float), days, np.float64(first))
    return np.array(outputs[: len(returns) + 1])


async def exact_gradient(
    model: Model, params: np.ndarray, returns: np.ndarray, exog: np.ndarray, first: float
) -> np.ndarray:
    """The gradient of those outputs, as (day, output, parameter)."""
    days = pad(returns, exog, np.float64)
    gradient = await _gradient.row(model, np.asarray(params, float), days, np.float64(first))
    return np.array(gradient[: len(returns) + 1])


def exact_step(
    model: Model, draws: np.ndarray, var: float, returns: np.ndarray, exog: np.ndarray
) -> np.ndarray:
    """VaR one day on from `var`, for each return and (parameter, draw) draw."""
    days = Day(returns, exog if exog.ndim == 1 else tuple(np.ascontiguousarray(exog.T)))
    return np.array(_step(model, draws, days, np.float64(var)))


@program
def _gradient(model: Model, params: Array, days: Day, first: Array) -> Array:
    return jax.jacfwd(lambda b: path(model, b, days, first))(params)


@program
def _step(model: Model, draws: Array, days: Day, var: Array) -> Array:
    b = model.named(draws)
    return jax.vmap(lambda day: model.var(b, model.step(b, first_state(model, b, var), day)))(days)
