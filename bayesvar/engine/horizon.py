"""VaR and ES of the return over several days, by running a recursion on resampled shocks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.program import program
from bayesvar.engine.scan import first_state, pad, scan_loss
from bayesvar.models.base import Array, Day, Model, State

# Paths for each of at most so many draws, and for a single set of coefficients. A 1% quantile
# of 20,000 paths has a relative error near 2%, which the mean over the draws divides by ten.
MAX_DRAWS, PATHS, PATHS_AT_A_POINT = 100, 20_000, 400_000
# A backtest simulates so many forecasts in one call, on the same shocks.
FORECASTS_AT_ONCE = 32
# A large shock on a large volatility can simulate a fall of over 100%. So beyond a fall by half,
# what is left of a price decays exponentially, with no step in value or slope.
HALF = 0.5


class History(NamedTuple):
    """A model's days. Simulated days are drawn from the shocks and exogenous values of the
    training days, which come first."""

    returns: np.ndarray
    exog: np.ndarray
    first: float
    shocks: np.ndarray
    with_mean: bool  # whether the model's outputs are (mean, volatility) rather than (VaR, ...)


class Compounding(NamedTuple):
    """How a day's return joins those before it."""

    rate: float  # the growth of the holding's value for a return of 1
    limited: float  # 1 if the holding cannot lose more than it is worth, and 0 if it can

    def joined(self, total: Array, ret: Array) -> Array:
        """A holding that is wiped out has no later returns."""
        value, growth = jnp.maximum(1 + self.rate * total, 0), self.rate * ret
        eased = HALF * jnp.exp((growth + HALF) / HALF) - 1
        return total + value * jnp.where(self.limited * growth < -HALF, eased / self.rate, ret)


SUMMED = Compounding(0.0, 0.0)


@dataclass(frozen=True)
class SimulatedDay:
    """(coefficients, a day's state, its shock) -> (the next day's state, the day's return)."""

    model: Model
    with_mean: bool

    def __call__(self, params: Array, state: State, shock: Day) -> tuple[State, Array]:
        b = self.model.named(params)
        outputs = self.model.outputs(b, state)
        mean, scale = outputs[:2] if self.with_mean else (0, outputs[0])
        # A negative slope can take a rare path below zero, where it has no spread.
        ret = mean + jnp.where(scale > 0, scale, 0) * shock.ret
        return self.model.step(b, state, Day(ret, shock.exog)), ret


def simulate_ahead(
    model: Model,
    draws: np.ndarray,
    history: History,
    horizon: int,
    alpha: float,
    compounding: Compounding = SUMMED,
) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES for some of the (parameter, draw) draws; NaN for one whose paths break down."""
    count = min(draws.shape[1], MAX_DRAWS)
    draws = draws[:, np.linspace(0, draws.shape[1] - 1, count).astype(int)].astype(float)
    paths = PATHS if count > 1 else PATHS_AT_A_POINT
    days, shocks = (pad(x, history.exog, np.float64) for x in (history.returns, history.shocks))
    lengths = np.int32(len(history.returns)), np.int32(horizon)
    static = (model, history.with_mean, paths)
    rule = Compounding(*map(np.float64, compounding))
    sums = _sums(static, draws, days, shocks, np.float64(history.first), *lengths, rule)
    return var_and_es(sums, alpha)


def simulate_each_day(
    advance: Callable[[Any, Any, Any], tuple[Any, Array]],
    params: np.ndarray,
    states: Any,
    shocks: Any,
    horizon: int,
    alpha: float,
    compounding: Compounding,
) -> tuple[np.ndarray, np.ndarray]:
    """VaR and ES from each of several days' states, with one set of coefficients.

    `advance` acts like a `SimulatedDay`. `states` and `shocks` are trees of (day, ...) arrays.
    Single precision serves, since the error of so few paths is far larger than its rounding.
    """
    params, states, shocks, rule = jax.tree.map(
        lambda x: np.asarray(x, np.float32), (params, states, shocks, compounding)
    )
    days, choices = (len(jax.tree.leaves(tree)[0]) for tree in (states, shocks))
    static, parts = (advance, compounding == SUMMED), []
    for first in range(0, days, FORECASTS_AT_ONCE):
        # Fresh shocks for each call, so that their errors average out over a backtest.
        drawn = np.random.default_rng([choices, first]).integers(choices, size=(horizon, PATHS))
        rows = np.minimum(first + np.arange(FORECASTS_AT_ONCE), days - 1)
        count = min(FORECASTS_AT_ONCE, days - first)
        taken = _taken(states, rows), _taken(shocks, drawn)
        sums = _sums_from_states(static, params, *taken, np.int32(count), rule)
        parts.append(var_and_es(sums[:count], alpha))
    var, es = np.concatenate(parts, axis=1, dtype=float)
    return var, es


def later_states(model: Model, params: np.ndarray, history: History) -> State:
    """The state after the training days and after each later day, as a tree of (day,) arrays."""
    days = pad(history.returns, history.exog, np.float64)
    states = _states(model, params.astype(float), days, np.float64(history.first))
    return _taken(states, np.arange(len(history.shocks) - 1, len(history.returns)))


def _taken(tree: Any, rows: np.ndarray) -> Any:
    return jax.tree.map(lambda x: x[rows], tree)


def var_and_es(sums: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """Of each row of (row, path) returns; NaN for a row in which a path has broken down."""
    broken = ~np.isfinite(sums).all(axis=1)
    tail = max(round(alpha * sums.shape[1]), 1)
    worst = np.nan_to_num(np.partition(sums, tail, axis=1)[:, : tail + 1], posinf=0, neginf=0)
    var, es = -(worst[:, tail] + worst[:, :tail].max(axis=1)) / 2, -worst[:, :tail].mean(axis=1)
    return np.where(broken, np.nan, var), np.where(broken, np.nan, es)


@program
def _sums(
    static: tuple[Model, bool, int],
    draws: Array,
    days: Day,
    shocks: Day,
    first: Array,
    count: Array,
    horizon: Array,
    compounding: Compounding,
) -> Array:
    """Returns over the horizon, as (draw, path)."""
    model, with_mean, paths = static
    b = model.named(draws)
    state, _ = scan_loss(
        model, b, first_state(model, b, first), days, np.int32(0), count, 0.5, -np.inf
    )
    b, state = jax.tree.map(lambda x: jnp.repeat(x, paths), (b, state))

    def one_day(number: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        state, total = carry
        uniforms = jax.random.uniform(jax.random.key(number), total.shape)
        shock = jax.tree.map(lambda x: x[(uniforms * count).astype(jnp.int32)], shocks)
        state, ret = SimulatedDay(model, with_mean)(b, state, shock)
        return state, compounding.joined(total, ret)

    _, total = lax.fori_loop(np.int32(0), horizon, one_day, (state, jnp.zeros_like(b[0])))
    return total.reshape(-1, paths)


@program
def _states(model: Model, params: Array, days: Day, first: Array) -> State:
    """The state after each day."""
    b = model.named(params)

    def one_day(state: State, day: Day) -> tuple[State, State]:
        state = model.step(b, state, day)
        return state, state

    return lax.scan(one_day, first_state(model, b, first), days)[1]


@program
def _sums_from_states(
    static: tuple[Callable[[Any, Any, Any], tuple[Any, Array]], bool],
    params: Array,
    states: Any,
    shocks: Any,
    count: Array,
    compounding: Compounding,
) -> Array:
    """Returns over the horizon as (state, path), for the first `count` states.

    One state's paths fit a CPU's cache, so the states take turns. `shocks` are (day, path).
    """
    advance, summed = static

    def one_day(carry: tuple[Any, Array], shock: Any) -> tuple[tuple[Any, Array], None]:
        state, ret = advance(params, carry[0], shock)
        return (state, carry[1] + ret if summed else compounding.joined(carry[1], ret)), None

    def one_state(row: Array, sums: Array) -> Array:
        state = jax.tree.map(lambda x: jnp.full(PATHS, x[row]), states)
        (_, total), _ = lax.scan(one_day, (state, jnp.zeros(PATHS, sums.dtype)), shocks)
        return sums.at[row].set(total)

    empty = jnp.zeros((FORECASTS_AT_ONCE, PATHS), params.dtype)
    return lax.fori_loop(np.int32(0), count, one_state, empty)
