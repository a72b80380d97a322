"""A recursion's path and posterior density as pure functions of its coefficients and its data.

The samplers' sweep takes its bounds as data, which rules out reverse-mode differentiation. These
run the same step and density under a plain scan, and any array that they take may be traced.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from bayesvar.engine.scan import first_state, path
from bayesvar.inference.posterior import Evaluation, Target, evaluated
from bayesvar.inference.problem import Problem, Sample, Settings, context_of, traceable_scale
from bayesvar.models.base import Array, Day, Model, State


def plain_evaluate(model: Model, params: Array, days: Day, target: Target) -> Evaluation:
    """`posterior.evaluate`, over all of `days`."""
    b = model.named(params)

    def one_day(state: State, day: Day) -> tuple[State, Array]:
        after, loss = model.step(b, state, day), model.day_loss(b, state, day, target.alpha)
        return after, jnp.where(model.var(b, after) > target.floor, loss, jnp.inf)

    last, losses = lax.scan(one_day, first_state(model, b, target.first), days)
    loss = losses.sum(axis=0)
    return evaluated(model, params, last, jnp.where(loss < jnp.inf, loss, jnp.inf), target)


@partial(jax.jit, static_argnums=0)
def outputs(model: Model, params: Array, sample: Sample, alpha: Array) -> Array:
    """The model's outputs as (day + 1, output), for coefficients and data in the user's units."""
    returns = sample.returns
    columns = model.columns(returns, sample.exog, context_of(returns, alpha, None))
    days = Day.of(returns, columns.astype(returns.dtype))
    return path(model, params, days, model.data.initial_value(returns, alpha))


@partial(jax.jit, static_argnums=0)
def log_density(model: Model, params: Array, sample: Sample, alpha: Array, power: Array) -> Array:
    """The log posterior under the default prior, for the same."""
    problem = Problem(model, sample, alpha, Settings(), traceable_scale(sample.returns))
    returns, dtype = problem.returns, sample.returns.dtype
    # `Target.of` takes no traced value, so those are put in afterwards.
    fixed = Target.of(
        dtype,
        start=0,
        stop=len(returns),
        scale=1,
        flat=False,
        jeffreys=True,
        first=0,
        alpha=0,
        power=0,
    )
    first = model.data.initial_value(returns, alpha)
    traced = {"first": first, "alpha": alpha, "power": power, "unit": problem.unit}
    target = fixed._replace(**{name: jnp.asarray(x, dtype) for name, x in traced.items()})
    days = Day.of(returns, problem.columns.astype(dtype))
    standardised = problem.standardised(params).astype(dtype)
    return plain_evaluate(model, standardised, days, target).log_density
