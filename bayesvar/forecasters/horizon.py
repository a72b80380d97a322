"""A forecast for several days together, from any recursion."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from bayesvar.engine.horizon import (
    PATHS,
    SUMMED,
    Compounding,
    History,
    SimulatedDay,
    later_states,
    simulate_ahead,
    simulate_each_day,
)
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Ahead, Forecasts
from bayesvar.models.base import Day, Model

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
    check_reached(alpha)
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


def forecast_each_day(
    model: Model, params: np.ndarray, history: History, var: np.ndarray, horizon: int, alpha: float
) -> Ahead:
    """`Estimate.ahead_each_day` for a recursion whose one-day VaR on these days is `var`."""
    check_reached(alpha)
    if not np.isfinite(history.shocks).all():
        return Ahead(var, np.nan * var, np.nan * var)
    exog = history.exog[: len(history.shocks)]
    shocks = Day(history.shocks, exog if exog.ndim == 1 else tuple(exog.T))
    advance, states = SimulatedDay(model, history.with_mean), later_states(model, params, history)
    rule = _compounding.get()
    return Ahead(var, *simulate_each_day(advance, params, states, shocks, horizon, alpha, rule))


def check_reached(alpha: float) -> None:
    if alpha < SMALLEST_ALPHA:
        raise InputError(
            f"Too few simulated paths reach alpha={alpha:g}. With a horizon use alpha of at "
            f"least {SMALLEST_ALPHA:g}."
        )
