"""A forecast for several days together, from any recursion."""

import numpy as np

from bayesvar.engine.horizon import PATHS, History, simulate_ahead
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecasts
from bayesvar.models.base import Model

SMALLEST_ALPHA = 10 / PATHS


def forecast_ahead(
    model: Model, draws: np.ndarray, history: History, horizon: int, alpha: float, level: float
) -> Forecasts:
    """`draws` has the parameters on its first axis; a single point gives no interval."""
    if alpha < SMALLEST_ALPHA:
        raise InputError(
            f"Too few simulated paths reach alpha={alpha:g}. With a horizon use alpha of at "
            f"least {SMALLEST_ALPHA:g}."
        )
    if not np.isfinite(history.shocks).all():
        return Forecasts.of(np.nan)
    var, es = simulate_ahead(model, draws.reshape(len(draws), -1), history, horizon, alpha)
    if len(var) == 1:
        return Forecasts.of(var, es=es)
    tails = np.array([1 - level, 1 + level]) / 2
    (low, high), (es_low, es_high) = np.quantile(var, tails), np.quantile(es, tails)
    return Forecasts.of(
        var.mean(), low=low, high=high, es=es.mean(), es_low=es_low, es_high=es_high
    )
