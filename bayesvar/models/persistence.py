"""Which coefficients carry yesterday's VaR into today's, going by what the step does."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.models.base import Array, Context, Day, Model

# Enough days to meet every regime.
PROBE_DAYS = 32
# So far above any return that nothing but a persistence can pass on a thousandth of it.
LARGE_VAR = 1000.0


def persistence_of(model: Model) -> Callable[[Array], Array] | None:
    """The persistence of (parameter, ...) coefficients, or None if the recursion never forgets."""
    if (own := model.hints.persistence) is not None:
        return lambda params: own(model.named(params))
    rows = persistence_rows(model)
    return (lambda params: sum(params[row] for row in rows) / len(rows)) if rows else None


def persistence_rows(model: Model) -> list[int]:
    """The coefficients that must be zero for the step to forget yesterday's VaR.

    There are none if it never forgets, as in the adaptive models. Starting from all zeros, each
    coefficient is given a typical value, and keeps it unless the step then remembers. The lowest
    prior means go first, so of two factors that both multiply VaR the higher is the persistence.
    """
    noise = np.random.default_rng(0).normal(size=(PROBE_DAYS, 1 + max(model.data.exog_columns, 1)))
    returns, exog = noise[:, 0], noise[:, 1:].squeeze()
    columns = model.columns(returns, exog, Context(0.05, 1.0, (-0.7, 0.7)))
    day = Day(returns, columns if columns.ndim == 1 else tuple(columns.T))

    @jax.jit
    def remembers(params: Array, day: Day) -> Array:
        b = model.named(jnp.full(PROBE_DAYS, value) for value in params)
        low, high = (
            model.var(b, model.step(b, model.start(b, jnp.full_like(b[0], var)), day))
            for var in (LARGE_VAR, 2 * LARGE_VAR)
        )
        return (jnp.abs(high - low) > 1).any()

    params, rows = np.zeros(len(model.parameters)), []
    with jax.ensure_compile_time_eval():  # the caller may be in the middle of tracing
        if remembers(params, day):
            return []
        for row, parameter in sorted(enumerate(model.parameters), key=lambda pair: pair[1].mean):
            trial = params.copy()
            trial[row] = parameter.mean + 0.1 * parameter.sd
            if remembers(trial, day):
                rows.append(row)
            else:
                params = trial
    return sorted(rows)
