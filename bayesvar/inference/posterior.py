"""The posterior density: a prior times the Skewed-Laplace likelihood raised to a power.

With the likelihood's scale integrated out under Jeffreys' prior,

    log p = log prior - power * n * log(summed check loss).

The power is the learning rate of a generalised (Gibbs) posterior (Bissiri, Holmes and Walker,
2016); `calibration` sets it. A model with a density of its own uses that instead.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesvar.engine.rows import select
from bayesvar.engine.scan import first_state, scan_loss
from bayesvar.inference.jeffreys import log_factor
from bayesvar.inference.priors import log_prior, supported
from bayesvar.models.base import Array, Day, Model, State


class Target(NamedTuple):
    """One posterior. Every field is data, so moving to another compiles nothing."""

    start: Array  # the training days are start to stop - 1
    stop: Array
    first: Array  # starts the recursion
    alpha: Array
    power: Array
    scale: Array  # of the training returns; the prior is stated for a scale of 1
    unit: Array  # the size of a return of 1 in the user's units, in which their priors are stated
    flat: Array  # whether the prior is flat rather than weak
    # Targets saved before 0.3.0 lack the next three fields.
    jeffreys: Array = np.False_  # whether the prior has Jeffreys' factor
    # Calibration's estimate of log(ES / VaR - 1), and its precision; see `log_excess_density`.
    excess: Array = np.float32(0)
    excess_precision: Array = np.float32(0)

    @classmethod
    def of(cls, dtype: Any = np.float32, **fields: Any) -> "Target":
        """Build one target, or a stack of them, from numbers and arrays that broadcast."""
        kinds = {"start": np.int32, "stop": np.int32, "flat": np.bool_, "jeffreys": np.bool_}
        fields = {"unit": 1.0} | cls._field_defaults | fields
        shape = np.broadcast(*fields.values()).shape
        return cls._make(
            np.full(shape, fields[name], kinds.get(name, dtype)) for name in cls._fields
        )

    @property
    def floor(self) -> Array:
        """The weak prior asks every day's VaR to be positive; the flat prior does not."""
        return jnp.where(self.flat, -jnp.inf, jnp.zeros_like(self.power))

    def with_excess(self, excess: Any, precision: Any) -> "Target":
        mean, precision = (np.full_like(self.power, x) for x in (excess, precision))
        return self._replace(excess=mean, excess_precision=precision)

    def before_data(self) -> "Target":
        """The normal distribution that particles are first drawn from, whichever the prior."""
        return self._replace(stop=self.start, flat=jnp.zeros_like(self.flat))


class Evaluation(NamedTuple):
    """A batch of draws under one target."""

    state: State  # on day `stop`
    loss: Array
    log_density: Array

    def outdated(self) -> "Evaluation":
        """Marked so that `evaluate` starts afresh, since a day that it has seen was revised."""
        return self._replace(loss=np.full_like(self.loss, np.nan))

    @property
    def is_outdated(self) -> Array:
        return jnp.isnan(self.loss.ravel()[0])


def total_loss(model: Model, state: State, loss: Array, target: Target) -> Array:
    if model.score.total is None:
        return loss
    total = model.score.total(state, loss, (target.stop - target.start).astype(loss.dtype))
    return jnp.where(total < jnp.inf, total, jnp.inf)


def neg_log_likelihood(model: Model, loss: Array, n: Array, alpha: Array) -> Array:
    """Minus the log-likelihood of `n` days with this total loss, up to a constant."""
    # loss / (n alpha) is of order 1, so its logarithm loses least to rounding.
    return n * jnp.log(loss / (n * alpha)) if model.score.neg_log_density is None else loss


def prior_density(model: Model, params: Array, target: Target) -> Array:
    """The logarithm of the target's prior up to a constant, for draws that it supports."""
    independent = log_prior(model, params, target.scale, target.unit)
    factor = log_factor(model, params, target.scale, target.alpha)
    return jnp.where(target.flat, 0, independent) + jnp.where(target.jeffreys, factor, 0)


def log_excess_density(model: Model, params: Array, target: Target) -> Array:
    """What the hits say of the ratio of ES to VaR, which the joint likelihood leaves too loose.

    That likelihood takes the errors of VaR and of ES as independent, whereas they mostly cancel in
    the ratio. A model whose first ratio does not depend on its coefficients gains a constant.
    """
    if model.es is None:
        return 0.0
    b = model.named(params)
    state = first_state(model, b, target.scale)
    gap = jnp.log(jnp.maximum(model.es(b, state) / model.var(b, state) - 1, 1e-6)) - target.excess
    return jnp.where(target.excess_precision > 0, -target.excess_precision * gap**2 / 2, 0)


def log_density(model: Model, params: Array, loss: Array, target: Target) -> Array:
    """The log posterior up to a constant, and minus infinity for a rejected draw."""
    n = (target.stop - target.start).astype(loss.dtype)
    posterior = prior_density(model, params, target) + log_excess_density(model, params, target)
    posterior -= target.power * neg_log_likelihood(model, loss, n, target.alpha)
    posterior = jnp.where(supported(model, params), posterior, -jnp.inf)
    return jnp.where(n > 0, posterior, log_prior(model, params, target.scale, target.unit))


def evaluate_each(
    model: Model,
    params: Array,
    days: Day,
    targets: Target,
    span: tuple[Array, Array] | None,
    day_loss: Callable[..., Array] | None = None,
) -> Evaluation:
    """Evaluate each draw under its own target, whose days lie within `span`.

    A `span` of None says that the targets are all the same, which is a little quicker.
    """
    b = model.named(params)
    window = None if span is None else (targets.start, targets.stop)
    start, stop = span or (jnp.ravel(targets.start)[0], jnp.ravel(targets.stop)[0])
    first, alpha, floor = first_state(model, b, targets.first), targets.alpha, targets.floor
    state, loss = scan_loss(model, b, first, days, start, stop, alpha, floor, window, day_loss)
    loss = total_loss(model, state, loss, targets)
    density = log_density(model, params, loss, targets) + model.extra_log_density(state)
    return Evaluation(state, loss, density)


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
            & ~result.is_outdated
        )
        begin, state, loss = select(
            resumes, (earlier.stop, result.state, result.loss), (begin, state, loss)
        )
    state, added = scan_loss(model, b, state, days, begin, target.stop, target.alpha, target.floor)
    return evaluated(model, params, state, loss + added, target)


def evaluated(model: Model, params: Array, state: State, loss: Array, target: Target) -> Evaluation:
    """The evaluation of draws whose state and summed loss on the target's last day are known."""
    total = total_loss(model, state, loss, target)
    density = log_density(model, params, total, target) + model.extra_log_density(state)
    return Evaluation(state, loss, density)
