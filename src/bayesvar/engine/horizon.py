"""VaR and ES of the return over several days, by running a recursion on resampled shocks."""

from typing import NamedTuple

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
# A large shock on a large volatility can simulate a fall of over 100%. So beyond a fall by half,
# what is left of a price decays exponentially, with no step in value or slope.
HALF = 0.5


class History(NamedTuple):
    """A model's training days. Simulated days are drawn from their shocks and exogenous values."""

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
    broken = ~np.isfinite(sums).all(axis=1)
    tail = max(round(alpha * paths), 1)
    worst = np.partition(np.nan_to_num(sums), tail, axis=1)[:, : tail + 1]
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
        outputs = model.outputs(b, state)
        mean, scale = outputs[:2] if with_mean else (0, outputs[0])
        # A negative slope can take a rare path below zero, where it has no spread.
        ret = mean + jnp.where(scale > 0, scale, 0) * shock.ret
        return model.step(b, state, Day(ret, shock.exog)), compounding.joined(total, ret)

    _, total = lax.fori_loop(np.int32(0), horizon, one_day, (state, jnp.zeros_like(b[0])))
    return total.reshape(-1, paths)
