"""A forecast for several days together, from any recursion."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bayesvar.engine.horizon import PATHS, SUMMED, Compounding, History, simulate_ahead
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecasts
from bayesvar.models.base import Model

SMALLEST_ALPHA = 10 / PATHS

_compounding: ContextVar[Compounding] = ContextVar("compounding", default=SUMMED)


@contextmanager
def compounded(capital: float | None, sign: int, levered: bool) -> Iterator[None]:
    """Within this block, the days of a horizon are simple returns on `capital`, and compound.

    Without a capital they are summed. `sign` is -1 if forecasters see a short position's gains.
    """
    rule = SUMMED if capital is None else Compounding(sign / capital, float(not levered))
    token = _compounding.set(rule)
    try:
        yield
    finally:
        _compounding.reset(token)


def current_compounding() -> Compounding:
    return _compounding.get()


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
    draws = draws.reshape(len(draws), -1)
    var, es = simulate_ahead(model, draws, history, horizon, alpha, _compounding.get())
    if len(var) == 1:
        return Forecasts.of(var, es=es)
    tails = np.array([1 - level, 1 + level]) / 2
    (low, high), (es_low, es_high) = np.quantile(var, tails), np.quantile(es, tails)
    return Forecasts.of(
        var.mean(), low=low, high=high, es=es.mean(), es_low=es_low, es_high=es_high
    )
