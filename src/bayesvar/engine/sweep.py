"""The loops over time: a model's summed loss, its VaR path, and the mean of many paths."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.models.base import Array, Coefficients, Day, Model, State

Carry = TypeVar("Carry")

# Days unrolled into one loop trip. A trip has a fixed cost of about 0.15 microseconds; with 8
# days a draw's coefficients and each day's data still fit in the processor's registers.
TRIP_DAYS = 8
# Losses are summed in blocks, which keeps float32 rounding over 25,000 days near 1e-7.
BLOCK_DAYS = 256


def first_state(model: Model, b: Coefficients, first: Array) -> State:
    return model.start(b, jnp.full_like(b[0], first))


def path(model: Model, params: Array, days: Day, first: Array) -> Array:
    """The model's outputs for each of `days` and the day after them, as (day, output, ...).

    A plain scan in the precision of `params`, which is (parameter, ...). It can be
    differentiated and vmapped.
    """
    b = model.named(params)

    def one_day(state: State, day: Day) -> tuple[State, Array]:
        return model.step(b, state, day), model.outputs(b, state)

    last, outputs = lax.scan(one_day, first_state(model, b, first), days)
    return jnp.concatenate([outputs, model.outputs(b, last)[None]])


def sweep(
    model: Model,
    b: Coefficients,
    state: State,
    days: Day,
    start: Array,
    stop: Array,
    alpha: Array,
    floor: Array,
    window: tuple[Array, Array] | None = None,
    day_loss: Callable[[Coefficients, State, Day, Array], Array] | None = None,
) -> tuple[State, Array]:
    """Run a batch from day `start`'s state to day `stop`'s, and sum the loss on the way.

    The loss is infinite for a draw whose VaR, day `stop`'s included, is ever NaN or at most
    `floor`. No array of days by draws is stored. With a `window`, each draw has its own first
    and stopping day within that range, and stands still outside them.
    """

    def one_day(carry: tuple[State, Array], today: tuple[Array, Day]) -> tuple[Any, None]:
        (state, loss), (date, day) = carry, today
        loss += (day_loss or model.day_loss)(b, state, day, alpha)
        state = model.step(b, state, day)
        after = (state, jnp.where(model.var(b, state) > floor, loss, jnp.inf))
        if window is None:
            return after, None
        inside = (window[0] <= date) & (date < window[1])
        return jax.tree.map(partial(jnp.where, inside), after, carry), None

    def trip(packed: Any, begin: Array, stretch: Day) -> Any:
        dates = begin + np.arange(len(stretch.ret), dtype=np.int32)
        carry, _ = lax.scan(one_day, unpack(packed), (dates, stretch), unroll=True)
        return pack(*carry)

    def block(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        begin, state, total = carry
        end = jnp.minimum(begin + BLOCK_DAYS, stop)
        state, loss = unpack(_in_trips(trip, pack(state, jnp.zeros_like(total)), days, begin, end))
        return end, state, total + loss

    # On the CPU, XLA makes one kernel for each output array, and each would run the recursion
    # again. Holding the state and the loss in one complex array gives a single kernel.
    structure = jax.tree.structure(state)

    def pack(state: State, loss: Array) -> list[Array]:
        lead, *rest = jax.tree.leaves(state)
        return [lax.complex(lead, loss), *rest]

    def unpack(packed: list[Array]) -> tuple[State, Array]:
        return jax.tree.unflatten(structure, [packed[0].real, *packed[1:]]), packed[0].imag

    begin = (start, state, jnp.zeros_like(b[0]))
    _, state, loss = lax.while_loop(lambda carry: carry[0] < stop, block, begin)
    return state, jnp.where(loss < jnp.inf, loss, jnp.inf)


def mean_path(
    model: Model,
    params: Array,
    weights: Array,
    days: Day,
    start: Array,
    stop: Array,
    first: Array,
) -> Array:
    """The weighted mean of the draws' VaR on days `start` to `stop` - 1; zero on other days."""
    b = model.named(params)

    def one_day(state: State, day: Day) -> tuple[State, Array]:
        return model.step(b, state, day), jnp.where(weights > 0, model.var(b, state), 0)

    def trip(carry: tuple[State, Array], begin: Array, stretch: Day) -> tuple[State, Array]:
        state, var = lax.scan(one_day, carry[0], stretch, unroll=True)
        mean = jnp.matmul(var, weights, precision="highest")
        return state, lax.dynamic_update_slice(carry[1], mean, (begin,))

    carry = (first_state(model, b, first), jnp.zeros_like(days.ret))
    return _in_trips(trip, carry, days, start, stop)[1]


def _in_trips(
    trip: Callable[[Carry, Array, Day], Carry], carry: Carry, days: Day, start: Array, stop: Array
) -> Carry:
    """Fold `trip` over days `start` to `stop` - 1: whole trips first, then single days."""

    def run(length: int, begin: Array, carry: Carry) -> tuple[Array, Carry]:
        def body(loop: tuple[Array, Carry]) -> tuple[Array, Carry]:
            at, carry = loop
            stretch = jax.tree.map(
                lambda x: lax.dynamic_slice_in_dim(x, at, length, allow_negative_indices=False),
                days,
            )
            return at + length, trip(carry, at, stretch)

        last = stop - length
        return lax.while_loop(lambda loop: loop[0] <= last, body, (begin, carry))

    return run(1, *run(TRIP_DAYS, start, carry))[1]
