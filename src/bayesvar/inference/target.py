"""The posterior density: a prior times the Skewed-Laplace likelihood raised to a power.

With the likelihood's scale integrated out under Jeffreys' prior,

    log p = log prior - power * n * log(summed check loss).

A model with a density of its own uses that instead.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.engine.sweep import first_state, sweep
from bayesvar.models.base import Array, Day, Model, State


class Target(NamedTuple):
    """One posterior. Every field is data, so moving to another compiles nothing."""

    start: Array  # the training days are start to stop - 1
    stop: Array
    first: Array  # starts the recursion
    alpha: Array
    power: Array
    scale: Array  # of the training returns; the prior is stated for a scale of 1
    flat: Array  # whether the prior is flat rather than weak

    @classmethod
    def of(cls, **fields: Any) -> "Target":
        """Build one target, or a stack of them, from numbers and arrays that broadcast."""
        kinds = {"start": np.int32, "stop": np.int32, "flat": np.bool_}
        values = np.broadcast_arrays(*(fields[name] for name in cls._fields))
        typed: list[Any] = [
            value.astype(kinds.get(name, np.float32))
            for name, value in zip(cls._fields, values, strict=True)
        ]
        return cls(*typed)

    @property
    def floor(self) -> Array:
        """The weak prior asks every day's VaR to be positive; the flat prior asks nothing."""
        return jnp.where(self.flat, -jnp.inf, jnp.zeros_like(self.power))

    def before_data(self) -> "Target":
        """The normal law that particles are first drawn from, whichever the prior."""
        return self._replace(stop=self.start, flat=jnp.zeros_like(self.flat))


class Evaluation(NamedTuple):
    """A batch of draws under one target."""

    state: State  # on day `stop`
    loss: Array
    log_density: Array


def select(condition: Array, chosen: Any, other: Any) -> Any:
    """`jnp.where` over trees whose arrays have the batch on their last axis."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.broadcast_to(condition, jnp.shape(a)), a, b), chosen, other
    )


def prior_moments(model: Model, scale: Array) -> tuple[Array, Array]:
    """Means and standard deviations of the weak prior, as (parameter, 1)."""
    mean = jnp.stack([p.mean * scale**p.units for p in model.parameters])
    sd = jnp.stack([p.sd * scale**p.units for p in model.parameters])
    return mean[:, None], sd[:, None]


def log_density(model: Model, params: Array, loss: Array, target: Target) -> Array:
    """The log posterior up to a constant, and minus infinity for a rejected draw."""
    mean, sd = prior_moments(model, target.scale)
    normal = -0.5 * sum(row**2 for row in (params - mean) / sd)
    weak = jnp.where(model.stable(model.named(params)), normal, -jnp.inf)
    n = (target.stop - target.start).astype(loss.dtype)
    # loss / (n alpha) is of order 1, so its logarithm loses least to rounding.
    misfit = n * jnp.log(loss / (n * target.alpha)) if model.score is None else loss
    return jnp.where(n > 0, jnp.where(target.flat, 0, weak) - target.power * misfit, normal)


def evaluate(
    model: Model,
    params: Array,
    days: Day,
    target: Target,
    known: tuple[Target, Evaluation] | None = None,
) -> Evaluation:
    """Evaluate (parameter, draw) `params`.

    If `target` only adds days to the target under which the same draws are `known`, the
    recursion resumes there, and the cost is that of the new days alone.
    """
    b = model.named(params)
    begin, state, loss = target.start, first_state(model, b, target.first), jnp.zeros_like(b[0])
    if known is not None:
        earlier, result = known
        resumes = (
            (earlier.start == target.start)
            & (earlier.first == target.first)
            & (earlier.stop <= target.stop)
            & ~jnp.isnan(result.loss[0])  # the mark of a state that is out of date
        )
        begin, state, loss = select(
            resumes, (earlier.stop, result.state, result.loss), (begin, state, loss)
        )
    state, added = sweep(model, b, state, days, begin, target.stop, target.alpha, target.floor)
    return Evaluation(state, loss + added, log_density(model, params, loss + added, target))
