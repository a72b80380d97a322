"""Compiling a whole loop as one CPU function.

XLA's CPU runtime makes several calls for each turn of a loop, which for a hundred draws cost more
than the arithmetic. A call that carries `ATTRIBUTES` is compiled whole instead, but XLA aborts the
process if it cannot do so. Everything else here keeps that from happening.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend import core

from bayesvar.engine.devices import current

R = TypeVar("R")

ATTRIBUTES = {"xla_cpu_small_call": "true", "inlineable": "false"}
# The attributes are not documented, so a later JAX goes without them until it has been tried.
LAST_TRIED = (0, 12)
# Operations that need no library and no runtime. A step with any other is compiled as usual.
PLAIN_OPERATIONS = frozenset(
    """
    abs add add_any and bitcast_convert_type broadcast_in_dim complex concatenate
    convert_element_type custom_jvp_call div dynamic_slice dynamic_update_slice eq exp expm1 floor
    gather ge gt imag integer_pow iota is_finite jit le log log1p logistic lt max min mul ne neg not
    or pow real reduce_and reduce_max reduce_min reduce_or reduce_sum rem reshape round rsqrt scan
    select_n sign slice sqrt square squeeze stack stop_gradient sub tanh transpose unstack while
    """.split()  # noqa: SIM905
)


def as_one_kernel(function: Callable[[], R]) -> R:
    """`function()` inside a program, as a single kernel where that is safe.

    Take derivatives inside `function`, not through this call.
    """
    if current().name != "cpu" or jax.__version_info__[:2] > LAST_TRIED:
        return function()
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()

    def call(never: Any, *inputs: Any) -> list[Any]:
        outputs = core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr, inputs))()
        # An argument that XLA finds unused aborts it, so each has a use that never takes effect.
        used = sum((jnp.ravel(x)[0] != 0).astype(jnp.int32) for x in inputs)
        return [jnp.where(never & (used > 0), jnp.zeros_like(x), x) for x in outputs]

    if _is_plain(traced.jaxpr) and all(jnp.size(x) for x in traced.consts):
        # The barrier keeps constants from being copied into the call, and so left unused.
        arguments = lax.optimization_barrier((jnp.bool(False), *traced.consts))
        outputs = set_xla_metadata(jax.jit(call)(*arguments), **ATTRIBUTES)
    else:
        outputs = core.jaxpr_as_fun(traced)()
    result: R = jax.tree.unflatten(jax.tree.structure(shapes), outputs)
    return result


def _is_plain(jaxpr: Any) -> bool:
    return all(
        equation.primitive.name in PLAIN_OPERATIONS
        and all(map(_is_plain, core.jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )
