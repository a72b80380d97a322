"""The loops over time: a model's summed loss, its VaR path, and the mean of many paths."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import DTypeLike

from bayesvar.engine.associative_scan import is_affine, states_after
from bayesvar.engine.devices import current
from bayesvar.models.base import Array, Coefficients, Day, Model, State

# Sweeps take their bounds as arguments, so padding costs them no time. One size covers 130
# years of daily data, and a new day or market therefore compiles nothing.
SMALLEST_PADDING = 2**15
# A loop's last trip may run this far past the last day.
SPARE_DAYS = 64

Carry = TypeVar("Carry")

# Losses are summed in blocks, which keeps float32 rounding over 25,000 days near 1e-7.
BLOCK_DAYS = 256
# The days that are taken at once by a recursion that runs in parallel over time.
PARALLEL_DAYS = 1024


def pad(returns: np.ndarray, exog: np.ndarray, dtype: DTypeLike = np.float32) -> Day:
    """Stack days as arrays of a standard length, with some days to spare.

    `exog` is (day,), or (day, column), which becomes a tuple of columns.
    """
    size = SMALLEST_PADDING
    while size < len(returns) + SPARE_DAYS:
        size *= 4
    padded = np.zeros((2 if exog.ndim == 1 else 1 + exog.shape[1], size), dtype)
    with np.errstate(over="ignore"):  # a return beyond float32 fails the fit, which says so
        padded[0, : len(returns)], padded[1:, : len(returns)] = returns, exog.T
    return Day(padded[0], padded[1] if exog.ndim == 1 else tuple(padded[1:]))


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

    last, outputs = lax.scan(one_day, first_state(model, b, first), days, unroll=_long_trip())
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
    plan, loss_of = current().plan, day_loss or model.day_loss
    if plan.batched:
        window = window or (start, stop)
        if b[0].size <= plan.narrow and is_affine(model, state, days):
            return _at_once(model, b, state, days, start, stop, alpha, floor, window, loss_of)

    def one_day(carry: tuple[State, Array], today: tuple[Array, Day]) -> tuple[Any, None]:
        (state, loss), (date, day) = carry, today
        loss += loss_of(b, state, day, alpha)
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


def _at_once(
    model: Model,
    b: Coefficients,
    state: State,
    days: Day,
    start: Array,
    stop: Array,
    alpha: Array,
    floor: Array,
    window: tuple[Array, Array],
    loss_of: Callable[[Coefficients, State, Day, Array], Array],
) -> tuple[State, Array]:
    """`sweep` in parallel over time, for a narrow batch and an affine recursion."""

    def one_day(before: State, after: State, day: Day, inside: Array) -> Array:
        loss = jnp.where(model.var(b, after) > floor, loss_of(b, before, day, alpha), jnp.inf)
        return jnp.where(inside, loss, 0)

    def block(carry: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        begin, state, total = carry
        dates = begin + np.arange(PARALLEL_DAYS, dtype=np.int32)
        stretch = _taken(days, dates)
        inside = jax.vmap(lambda date: (window[0] <= date) & (date < window[1]))(dates)
        after = states_after(model, b, state, stretch, inside)
        before = jax.tree.map(lambda x, xs: jnp.concatenate([x[None], xs[:-1]]), state, after)
        loss = jax.vmap(one_day)(before, after, stretch, inside).sum(axis=0)
        return begin + PARALLEL_DAYS, jax.tree.map(lambda xs: xs[-1], after), total + loss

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
    """The weighted mean of the draws' VaR on days `start` to `stop` - 1; ignore other days."""
    b = model.named(params)

    def one_day(state: State, day: Day) -> tuple[State, Array]:
        return model.step(b, state, day), jnp.where(weights > 0, model.var(b, state), 0)

    def trip(carry: tuple[State, Array], begin: Array, stretch: Day) -> tuple[State, Array]:
        state, var = lax.scan(one_day, carry[0], stretch, unroll=True)
        mean = jnp.matmul(var, weights, precision="highest")
        return state, lax.dynamic_update_slice(carry[1], mean, (begin,))

    carry = (first_state(model, b, first), jnp.zeros_like(days.ret))
    return _in_trips(trip, carry, days, start, stop)[1]


def over_days(one_day: Callable[[Array, Carry], Carry], carry: Carry, count: Array) -> Carry:
    """Fold `one_day` over days 0 to `count` - 1, and under the GPU plan a few beyond them."""
    length = _long_trip()

    def trip(number: Array, carry: Carry) -> Carry:
        if length == 1:
            return one_day(number, carry)
        dates = number * length + np.arange(length, dtype=number.dtype)
        return lax.scan(lambda c, date: (one_day(date, c), None), carry, dates, unroll=True)[0]

    result: Carry = lax.fori_loop(0, (count + length - 1) // length, trip, carry)
    return result


def _long_trip() -> int:
    """The days in a trip of a loop that on a CPU gains nothing from unrolling."""
    plan = current().plan
    return plan.trip_days if plan.batched else 1


def _taken(days: Day, dates: Array) -> Day:
    taken: Day = jax.tree.map(
        lambda x: x.at[dates].get(mode="clip", wrap_negative_indices=False), days
    )
    return taken


def _in_trips(
    trip: Callable[[Carry, Array, Day], Carry], carry: Carry, days: Day, start: Array, stop: Array
) -> Carry:
    """Fold `trip` over days `start` to `stop` - 1.

    The CPU plan ends with single days. The GPU plan's last trip runs past `stop` instead.
    """
    plan = current().plan

    def run(length: int, last: Array, begin: Array, carry: Carry) -> tuple[Array, Carry]:
        def body(loop: tuple[Array, Carry]) -> tuple[Array, Carry]:
            at, carry = loop
            stretch = jax.tree.map(
                lambda x: lax.dynamic_slice_in_dim(x, at, length, allow_negative_indices=False),
                days,
            )
            return at + length, trip(carry, at, stretch)

        return lax.while_loop(lambda loop: loop[0] <= last, body, (begin, carry))

    if plan.batched:
        return run(plan.trip_days, stop - 1, start, carry)[1]
    return run(1, stop - 1, *run(plan.trip_days, stop - plan.trip_days, start, carry))[1]
