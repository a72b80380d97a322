"""Control flow inside a program that may be one row of a batch.

Under `vmap` both sides of a `cond` run, and a bound that differs by row turns slices into
gathers. These functions ask the whole batch instead. For a lone row they change nothing.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from bayesvar.models.base import Array

T = TypeVar("T")

AXIS = "problem"
_in_batch: ContextVar[bool] = ContextVar("in_batch", default=False)


def over_rows(function: Callable[..., T]) -> Callable[..., T]:
    """`function` for arguments and results that have the rows on a new first axis."""

    def batched(*args: Any) -> T:
        token = _in_batch.set(True)
        try:
            return jax.vmap(function, axis_name=AXIS)(*args)
        finally:
            _in_batch.reset(token)

    return batched


def largest(value: Array) -> Array:
    return lax.pmax(jnp.asarray(value), AXIS) if _in_batch.get() else value


def smallest(value: Array) -> Array:
    return -largest(-value)


def select(condition: Array, chosen: Any, other: Any) -> Any:
    """`jnp.where` over trees whose arrays have the draws on their last axis."""
    return jax.tree.map(
        lambda a, b: jnp.where(jnp.broadcast_to(condition, jnp.shape(a)), a, b), chosen, other
    )


def when(needed: Array, change: Callable[[T], T], value: T) -> T:
    """`change(value)` if it is `needed`. The work is skipped unless some row needs it."""
    if _in_batch.get():
        change, needed = partial(_only_where, needed, change), largest(needed.astype(jnp.int32)) > 0
    result: T = lax.cond(needed, change, lambda same: same, value)
    return result


def _only_where(needed: Array, change: Callable[[T], T], value: T) -> Any:
    return select(needed, change(value), value)
