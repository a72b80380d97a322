"""VaR and ES of the return over several days, by running a recursion on resampled shocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.program import program
from bayesvar.models.base import Array

# The paths of one run. Their 1% quantile has a relative error near 2%.
PATHS = 20_000
RUNS_AT_ONCE, MAX_DAYS = 32, 260
# Each day of a run takes its shocks from a stretch of one long shuffled pool, which can begin at
# this many places. That is as good as drawing them afresh, and costs nothing.
PLACES = 2**16
# A large shock on a large volatility can simulate a fall of over 100%. So beyond a fall by half,
# what is left of a price decays exponentially, with no step in value or slope.
HALF = 0.5


class Simulation(NamedTuple):
    """What a model supplies. It has a row for each forecast, or for each draw of one.

    Attributes:
        step: (a row's fixed values, a day's state, its shock) -> (the next state, the day's
            return). It acts path by path, and is compiled once, so it must be hashable.
        fixed: a tree of (row,) arrays, such as the coefficients.
        states: a tree of (row,) arrays, from which the first day starts.
        shocks: a tree of (day,) arrays, from whose days the shocks are drawn.
    """

    step: Callable[[Any, Any, Any], tuple[Any, Array]]
    fixed: Any
    states: Any
    shocks: Any


class Compounding(NamedTuple):
    """How a day's return joins those before it. With a rate of zero they are summed."""

    rate: float  # the growth of the holding's value for a return of 1
    limited: float  # 1 if the holding cannot lose more than it is worth, and 0 if it can

    def joined(self, total: Array, ret: Array) -> Array:
        """A holding that is wiped out has no later returns."""
        value, growth = jnp.maximum(1 + self.rate * total, 0), self.rate * ret
        eased = HALF * jnp.exp((growth + HALF) / HALF) - 1
        return total + value * jnp.where(self.limited * growth < -HALF, eased / self.rate, ret)


def simulate(
    simulation: Simulation, days: int, rule: Compounding, alpha: float, runs: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's VaR and ES, from so many `runs` pooled. NaN for a row whose paths break down.

    Single precision serves, since the error of the simulation is far larger than its rounding.
    """
    static = simulation.step, rule.rate == 0
    fixed, states, shocks, rule = jax.tree.map(
        lambda x: np.asarray(x, np.float32),
        (simulation.fixed, simulation.states, simulation.shocks, rule),
    )
    rows, choices = (len(jax.tree.leaves(tree)[0]) for tree in (states, shocks))
    random = np.random.default_rng(choices)
    pool = _taken(shocks, random.permutation(PLACES + PATHS) % choices)
    together, parts = max(RUNS_AT_ONCE // runs, 1), []
    for first in range(0, rows, together):
        count = min(together, rows - first) * runs
        taken = np.minimum(first + np.arange(RUNS_AT_ONCE) // runs, rows - 1)
        places = np.zeros((RUNS_AT_ONCE, MAX_DAYS), np.int32)
        places[:count, :days] = [random.choice(PLACES, days, replace=False) for _ in range(count)]
        lengths = np.int32(count), np.int32(days)
        sums = _sums(static, *_taken((fixed, states), taken), pool, places, *lengths, rule)
        parts.append(var_and_es(sums[:count].reshape(-1, runs * PATHS), alpha))
    var, es = np.concatenate(parts, axis=1, dtype=float)
    return var, es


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
    static: tuple[Callable[[Any, Any, Any], tuple[Any, Array]], bool],
    fixed: Any,
    states: Any,
    pool: Any,
    places: Array,
    count: Array,
    days: Array,
    rule: Compounding,
) -> Array:
    """Returns over so many `days` as (run, path), for the first `count` runs.

    One run's paths fit a CPU's cache, so the runs take turns. `places` is (run, day).
    """
    step, summed = static

    def one_run(run: Array, sums: Array) -> Array:
        own = jax.tree.map(lambda x: x[run], fixed)

        def one_day(day: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
            shock = jax.tree.map(lambda x: lax.dynamic_slice(x, [places[run, day]], [PATHS]), pool)
            state, ret = step(own, carry[0], shock)
            return state, carry[1] + ret if summed else rule.joined(carry[1], ret)

        first = jax.tree.map(lambda x: jnp.full(PATHS, x[run]), states), jnp.zeros_like(sums[0])
        return sums.at[run].set(lax.fori_loop(np.int32(0), days, one_day, first)[1])

    return lax.fori_loop(np.int32(0), count, one_run, jnp.zeros((RUNS_AT_ONCE, PATHS), np.float32))
