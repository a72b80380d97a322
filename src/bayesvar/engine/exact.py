"""Paths in float64, for the figures that are reported at one set of coefficients."""

import numpy as np

from bayesvar.engine.days import pad
from bayesvar.engine.runtime import program
from bayesvar.engine.sweep import path
from bayesvar.models.base import Model

_path = program(path)


def exact_path(
    model: Model, params: np.ndarray, returns: np.ndarray, exog: np.ndarray, first: float
) -> np.ndarray:
    """The model's outputs for each day and the day after, as (day, output)."""
    days = pad(returns, exog, np.float64)
    outputs = _path(model, np.asarray(params, float), days, np.float64(first))
    return np.array(outputs[: len(returns) + 1])
