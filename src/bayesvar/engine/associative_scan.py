"""Recursions that are affine in their state, run in parallel over time.

If a day's step is `state -> A state + c`, with A and c free of the state, steps compose, and
`lax.associative_scan` finds every day's state in logarithmic depth. That is more arithmetic than
a loop, and pays where a device has far more lanes than the batch has draws.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Literal

from bayesvar.models.base import Array, Coefficients, Day, Model, State

# A state of more numbers makes the matrices cost more than the loop saves.
LARGEST_STATE = 4
# Operations that keep a value affine in the state, whichever of their operands hold it.
_LINEAR = {"add", "sub", "neg", "broadcast_in_dim", "reshape", "squeeze", "copy", "copy_p"}


def is_affine(model: Model, state: State, day: Day) -> bool:
    """Whether the step provably is, by its operations. Only the arguments' structure matters."""
    return _is_affine(model, jax.tree.structure(state), jax.tree.structure(day))


def states_after(model: Model, b: Coefficients, state: State, days: Day, inside: Array) -> State:
    """The state after each of `days`, as (day, draw). It stands still where not `inside`."""
    leaves, structure = jax.tree.flatten(state)
    first = jnp.stack(leaves)
    identity = jnp.eye(len(leaves), dtype=first.dtype)[:, :, None] * jnp.ones_like(first)[None]

    def as_map(day: Day, moves: Array) -> tuple[Array, Array]:
        def step(stacked: Array) -> Array:
            new = jax.tree.leaves(model.step(b, jax.tree.unflatten(structure, list(stacked)), day))
            after = jnp.stack([jnp.broadcast_to(x, first.shape[1:]) for x in new])
            return jnp.where(jnp.broadcast_to(moves, first.shape), after, stacked)

        shift, linear = jax.linearize(step, jnp.zeros_like(first))
        return jax.vmap(linear, out_axes=1)(identity), shift

    def applied(matrix: Array, shift: Array, vector: Array) -> Array:
        return (matrix * vector[:, None]).sum(axis=2) + shift

    def composed(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
        product = (later[0][:, :, :, None] * earlier[0][:, None]).sum(axis=2)
        return product, applied(*later, earlier[1])

    # Matrices are (day, row, column, draw), and shifts (day, row, draw).
    matrices, shifts = lax.associative_scan(composed, jax.vmap(as_map)(days, inside))
    after = applied(matrices, shifts, first[None])
    return jax.tree.unflatten(structure, list(after.swapaxes(0, 1)))


@cache
def _is_affine(model: Model, state: Any, day: Any) -> bool:
    if state.num_leaves > LARGEST_STATE:
        return False
    number = jax.ShapeDtypeStruct((), jnp.float32)
    b = model.named([number] * len(model.parameters))
    arguments = [jax.tree.unflatten(tree, [number] * tree.num_leaves) for tree in (state, day)]
    jaxpr = jax.make_jaxpr(model.step)(b, *arguments).jaxpr
    holds = [0] * len(b) + [1] * state.num_leaves + [0] * day.num_leaves
    return max(_degrees(jaxpr, holds)) <= 1


def _degrees(jaxpr: Any, given: list[int]) -> list[int]:
    """Each output's degree in the state: 0 if free of it, 1 if affine, and more otherwise."""
    known = dict(zip(jaxpr.invars, given, strict=True))

    def degree(value: Any) -> int:
        return 0 if isinstance(value, Literal) else known.get(value, 0)

    for equation in jaxpr.eqns:
        name, operands = equation.primitive.name, [degree(x) for x in equation.invars]
        highest = max(operands, default=0)
        if name in ("jit", "pjit"):
            inner = equation.params["jaxpr"]
            results = _degrees(getattr(inner, "jaxpr", inner), operands)
        else:
            keeps = (
                name in _LINEAR
                or (name == "select_n" and not operands[0])
                or (name == "div" and not operands[1])
                or (name == "mul" and 0 in operands)
                or (
                    name == "convert_element_type"
                    and jnp.issubdtype(equation.params["new_dtype"], jnp.floating)
                )
            )
            results = [highest if keeps else 2 * highest] * len(equation.outvars)
        known.update(zip(equation.outvars, results, strict=True))
    return [degree(x) for x in jaxpr.outvars]
