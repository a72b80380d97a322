"""How a recursion carries yesterday's VaR into today's, going by what its step does.

Nothing is read from the coefficients' names, so a user's model is treated as a built-in one is.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.cpu import on_cpu
from bayesvar.models.base import Array, Context, Day, Model

# Enough days to meet every regime.
PROBE_DAYS = 32
# So far above any return that nothing but a persistence can pass on a thousandth of it.
LARGE_VAR = 1000.0
# Three VaRs of a usual size, for returns of scale 1. Steps that differ by less than the tolerance
# differ by rounding.
USUAL_VARS, TOLERANCE = (2.0, 3.0, 4.0), 1e-4


class Form(NamedTuple):
    """What the weak prior needs to know of a recursion that forgets.

    Attributes:
        shares: for the row of each coefficient that carries VaR over, the share of days on which
            it does. The persistence is their weighted sum.
        size: how many coefficients move the next day's VaR.
        long_run: how many of those have no effect at a persistence of 1, as the level in
            (1 - persistence) level has none.
        degree: 1 or 2 if that power of VaR is linear in yesterday's, and depends on nothing else
            but returns and the sign of exog. Otherwise None.
    """

    shares: dict[int, float]
    size: int
    long_run: int
    degree: int | None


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
    params, rows = np.zeros(len(model.parameters)), []
    if _remembers(model, params).any():
        return []
    for row, parameter in sorted(enumerate(model.parameters), key=lambda pair: pair[1].mean):
        trial = params.copy()
        trial[row] = parameter.mean + 0.1 * parameter.sd
        if _remembers(model, trial).any():
            rows.append(row)
        else:
            params = trial
    return sorted(rows)


@lru_cache(maxsize=256)
def form_of(model: Model) -> Form | None:
    """None if no persistence is found."""
    model = model.hints.stand_in or model
    if not (rows := persistence_rows(model)):
        return None
    shifts = np.diag([0.1 * parameter.sd for parameter in model.parameters])
    # Unequal, so that no two regimes are alike.
    usual = [p.mean for p in model.parameters] + np.linspace(0.5, 1, len(shifts)) @ shifts
    probe, in_rows = partial(_probe, model), np.isin(np.arange(len(usual)), rows)

    def share(row: int) -> float:
        alone = np.where(in_rows & (np.arange(len(usual)) != row), 0, usual)
        defined = np.isfinite(probe(alone, LARGE_VAR)[0])
        return float(_remembers(model, alone).sum() / max(defined.sum(), 1))

    def moving(params: np.ndarray) -> int:
        return sum(not _same(probe(params)[0], probe(params + shift)[0]) for shift in shifts)

    def is_linear(degree: int) -> bool:
        low, middle, high = (probe(usual, var ** (1 / degree))[0] ** degree for var in USUAL_VARS)
        return _same(low + high, 2 * middle)

    _, two_days, restarted = found = probe(usual)
    closed = _same(two_days, restarted) and _same(found, probe(usual, exog_size=2))
    closed &= bool(np.isfinite(found).all())
    degree = next(filter(is_linear, (1, 2)), None) if closed else None
    size, lasting = moving(usual), np.where(in_rows, 1, usual)
    long_run = max(size - moving(lasting), 0)
    return Form({row: share(row) for row in rows}, size, long_run, degree)


def days_of(model: Model, returns: np.ndarray, exog: np.ndarray) -> Day:
    """Made-up days of scale 1 as the step takes them, with `exog` as (day, column)."""
    exog = exog[:, 0] if exog.shape[1] == 1 else exog
    columns = np.asarray(model.columns(returns, exog, Context(0.05, 1.0, (-np.inf, np.inf))), "f")
    return Day.of(returns.astype("f"), columns)


def _remembers(model: Model, params: np.ndarray) -> np.ndarray:
    """On which of the probe's days the next VaR depends on today's."""
    low, high = (_probe(model, params, var)[0] for var in (LARGE_VAR, 2 * LARGE_VAR))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(high - low) > 1)


def _probe(
    model: Model, params: Array, var: float = USUAL_VARS[0], exog_size: float = 1
) -> np.ndarray:
    """`_next_vars` on random days."""
    noise = np.random.default_rng(0).normal(size=(PROBE_DAYS, 1 + max(model.data.exog_columns, 1)))
    # The caller may be in the middle of tracing, and may have been told to leave the GPU alone.
    with jax.core.eval_context(), on_cpu():
        days = days_of(model, noise[:, 0], exog_size * noise[:, 1:])
        return np.asarray(_next_vars(model, np.asarray(params, "f"), np.float32(var), days))


@partial(jax.jit, static_argnums=0)
def _next_vars(model: Model, params: Array, var: Array, days: Day) -> Array:
    """VaR after each of `days`, after the same day twice, and that again from VaR alone."""
    b = model.named(jnp.full(PROBE_DAYS, value) for value in params)
    state = model.step(b, model.start(b, jnp.full_like(b[0], var)), days)
    restarted = model.start(b, model.var(b, state))
    states = state, model.step(b, state, days), model.step(b, restarted, days)
    return jnp.stack([model.var(b, each) for each in states])


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, TOLERANCE, 0, equal_nan=True)
