"""`har` beyond the next day: its averages run on, fed by resampled days."""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.engine.horizon import Simulation
from bayesvar.forecasters.har.history import History
from bayesvar.forecasters.har.model import HAR
from bayesvar.forecasters.har.prior import usual_level
from bayesvar.forecasters.har.scale import MAX_SIZE, SIZE_DECAYS, Averages
from bayesvar.forecasters.har.shocks import SHOCK_DECAY, Shocks, shock_tilt
from bayesvar.models.base import Array

# Student-t(4) days join the series' own, so that a short history has a tail.
BORROWED_DAYS = 250
# In spreads. One bad tick in a short history would otherwise be drawn on many paths.
MAX_RESIDUAL = 20.0
LINK_DECAY = 0.7  # of what other markets said of the next day's size
WEIGHTS = tuple(1 / (1 - decay) for decay in SIZE_DECAYS)


class _Fixed(NamedTuple):
    """What stays as it is over a horizon."""

    params: Any
    ranged: Array
    leverage: Array


class _State(NamedTuple):
    averages: Averages
    link_tilt: Array
    shock: Array
    lead: Array


def simulation(history: History, trained: int, params: np.ndarray) -> Simulation:
    """From the close of the last of the `trained` days, and of each later one.

    A simulated day takes an earlier day's return and size together, each over that day's spread.
    Seasons are left in them, and so come at their usual rate. Only the first day has a mean.
    """
    detail = history.detail
    fixed = _Fixed(
        tuple(np.outer(params, np.ones(len(detail.size)))), detail.ranged, detail.leverage
    )
    states = _State(detail.averages, detail.link_tilt, detail.shock, history.outlook.lead[1:])
    spread = _spread(fixed, states)[: trained - 1]
    moves = np.clip(history.sample.returns[1:trained] / spread, -MAX_RESIDUAL, MAX_RESIDUAL)
    borrowed = _student_days()
    sizes = np.append(detail.size[1:trained] / spread, np.abs(borrowed))
    shocks = np.append(moves - moves.mean(), borrowed), sizes
    fixed, states = jax.tree.map(lambda x: x[trained - 1 :], (fixed, states))
    return Simulation(_simulated_day, fixed, states, shocks)


def _simulated_day(
    fixed: _Fixed, state: _State, shock: tuple[Array, Array]
) -> tuple[_State, Array]:
    spread, scale = _spread(fixed, state), state.averages.blend(fixed.ranged).scale
    ret, size = state.lead + spread * shock[0], jnp.minimum(spread * shock[1], MAX_SIZE * scale)
    averages = state.averages.after(size, ret / scale, WEIGHTS)
    faded = LINK_DECAY * state.link_tilt, SHOCK_DECAY * state.shock, 0 * state.lead
    return _State(averages, *faded), ret


def _spread(fixed: _Fixed, state: _State) -> Array:
    """The size of the next return either way. `trend` and `drift` tilt it one way, and stay out."""
    b, x = HAR.named(fixed.params), state.averages.blend(fixed.ranged)
    tilt = b.fast * x.fast + b.slow * x.slow + b.momentum * x.momentum
    tilt += b.habit * fixed.leverage * x.trend + state.link_tilt + shock_tilt(state.shock, x.scale)
    return x.scale * tilt.__array_namespace__().exp(tilt)


def next_var(
    history: History, params: np.ndarray, draws: np.ndarray, var: float, gains: np.ndarray
) -> np.ndarray:
    """VaR as (gain, draw), after a day with this VaR and no range that ends a steady run."""
    ranged, leverage, zero = history.detail.ranged[-1], history.detail.leverage[-1], 0 * gains
    steady = Averages((zero + 1,) * 3, (zero,) * 3)
    scale = var / np.exp(params[0]) / _spread(_Fixed(params, ranged, 0), _State(steady, 0, 0, 0))
    size = np.minimum(np.abs(gains), MAX_SIZE * scale)
    x = Averages((scale,) * 3, steady.trends).after(size, gains / scale, WEIGHTS).blend(ranged)
    shock = Shocks().after(gains, scale, np.False_, zero).size * history.constants.believes_shocks
    signals = np.column_stack([zero + 1, *x[1:], zero, zero, x.trend * leverage])
    tilted = x.scale * np.exp(shock_tilt(shock, x.scale))
    return np.asarray(tilted[:, None] * np.exp(signals @ draws))


@cache
def _student_days() -> np.ndarray:
    half = np.exp(usual_level(np.arange(0.5, BORROWED_DAYS / 2) / BORROWED_DAYS))
    return np.append(-half, half)
