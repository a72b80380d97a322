"""A forecast for several days together, from any recursion."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.horizon import PATHS, RUNS_AT_ONCE, Compounding, Simulation, simulate
from bayesvar.engine.program import program
from bayesvar.engine.scan import first_state, pad
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Ahead, Forecasts, Horizon
from bayesvar.models.base import Array, Day, Model, State

# A forecast is the mean over so many draws, or pools so many runs at a single point. Either way
# its simulation's error is under 0.5% at a 1% VaR.
MAX_DRAWS, RUNS_AT_A_POINT = 100, 20
MIN_TAIL_PATHS = 10


class Replay(NamedTuple):
    """A model's days. Simulated days are drawn from the shocks and exogenous values of the
    training days, which come first."""

    returns: np.ndarray
    exog: np.ndarray
    first: float
    shocks: np.ndarray
    with_mean: bool  # whether the model's outputs are (mean, volatility) rather than (VaR, ...)


@dataclass(frozen=True)
class _SimulatedDay:
    """The step of a `Simulation` of a `Model`."""

    model: Model
    with_mean: bool

    def __call__(self, params: Any, state: State, shock: Day) -> tuple[State, Array]:
        b = self.model.named(params)
        outputs = self.model.outputs(b, state)
        mean, scale = outputs[:2] if self.with_mean else (0, outputs[0])
        # A negative slope can take a rare path below zero, where it has no spread.
        ret = mean + jnp.where(scale > 0, scale, 0) * shock.ret
        return self.model.step(b, state, Day(ret, shock.exog)), ret


def simulated(
    simulation: Simulation, horizon: Horizon, alpha: float, runs: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's VaR and ES over the horizon, from at least so many runs of `PATHS` paths."""
    runs = max(runs, math.ceil(MIN_TAIL_PATHS / (alpha * PATHS) - 1e-9))
    if runs > RUNS_AT_ONCE:
        raise InputError(
            f"Too few simulated paths reach alpha={alpha:g}. With a horizon use alpha of at "
            f"least {MIN_TAIL_PATHS / (RUNS_AT_ONCE * PATHS):.0e}."
        )
    rate = 0.0 if horizon.capital is None else horizon.sign / horizon.capital
    return simulate(simulation, horizon.days, Compounding(rate, not horizon.levered), alpha, runs)


def forecast_ahead(
    model: Model, draws: np.ndarray, replay: Replay, horizon: Horizon, alpha: float, level: float
) -> Forecasts:
    """`draws` has the parameters on its first axis; a single point gives no interval."""
    if not np.isfinite(replay.shocks).all():
        return Forecasts.of(np.nan)
    draws = draws.reshape(len(draws), -1)
    count = min(draws.shape[1], MAX_DRAWS)
    draws = draws[:, np.linspace(0, draws.shape[1] - 1, count).astype(int)]
    runs = RUNS_AT_A_POINT if count == 1 else 1
    var, es = simulated(_simulation(model, draws, replay), horizon, alpha, runs)
    if count == 1:
        return Forecasts.of(var, es=es)
    tails = np.array([1 - level, 1 + level]) / 2
    (low, high), (es_low, es_high) = np.quantile(var, tails), np.quantile(es, tails)
    return Forecasts.of(
        var.mean(), low=low, high=high, es=es.mean(), es_low=es_low, es_high=es_high
    )


def forecast_each_day(
    model: Model,
    params: np.ndarray,
    replay: Replay,
    var: np.ndarray,
    horizon: Horizon,
    alpha: float,
) -> Ahead:
    """`Estimate.ahead_each_day` for a recursion whose one-day VaR on these days is `var`."""
    if not np.isfinite(replay.shocks).all():
        return Ahead(var, np.nan * var, np.nan * var)
    return Ahead(var, *simulated(_simulation(model, params[:, None], replay), horizon, alpha))


def _simulation(model: Model, draws: np.ndarray, replay: Replay) -> Simulation:
    """With a row for each draw, after the training days and after each later day."""
    days, trained = pad(replay.returns, replay.exog, np.float64), len(replay.shocks)
    states = _states(model, draws.astype(float), days, np.float64(replay.first))
    states = jax.tree.map(lambda x: x[trained - 1 : len(replay.returns)].ravel(), states)
    fixed = tuple(np.tile(draws, len(replay.returns) - trained + 1))
    exog = replay.exog[:trained]
    shocks = Day(replay.shocks, exog if exog.ndim == 1 else tuple(exog.T))
    return Simulation(_SimulatedDay(model, replay.with_mean), fixed, states, shocks)


@program
def _states(model: Model, draws: Array, days: Day, first: Array) -> State:
    """The state after each day, as (day, draw)."""
    b = model.named(draws)

    def one_day(state: State, day: Day) -> tuple[State, State]:
        state = model.step(b, state, day)
        return state, state

    return lax.scan(one_day, first_state(model, b, first), days)[1]
