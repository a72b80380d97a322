"""The loops over time: a model's summed loss, its VaR path, and the mean of many paths."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import DTypeLike

from bayesvar.engine.devices import current
from bayesvar.engine.one_kernel import as_one_kernel
from bayesvar.engine.rows import largest, select, smallest
from bayesvar.models.base import Array, Coefficients, Day, Model, State

Carry = TypeVar("Carry")
Window = tuple[Array, Array]  # each draw's first and stopping day

# Loops take their bounds as arguments, so on a CPU padding costs them no time. One size covers
# 32 years of daily data, and a new day or market therefore compiles nothing.
CPU_PADDING = 2**13
# A loop's last unrolled stretch may run this far past the last day.
SPARE_DAYS = 64
# Losses are summed in blocks, which keeps float32 rounding over 25,000 days near 1e-7. A GPU runs
# a whole block, in a loop of known length, before it asks the host whether there is another.
BLOCK_DAYS = 512


def padded_length(days: int) -> int:
    """A standard length with some days to spare. A batch's are close, since they must travel."""
    size = CPU_PADDING
    while size < days + SPARE_DAYS:
        size *= 4
    if not current().plan.batched:
        return size
    grain = max(BLOCK_DAYS, 2 ** (days.bit_length() - 3))
    return -(-(days + SPARE_DAYS) // grain) * grain


def pad(returns: np.ndarray, exog: np.ndarray, dtype: DTypeLike = np.float32) -> Day:
    """Stack days as arrays of `padded_length`.

    `exog` is (day,), or (day, column), which becomes a tuple of columns.
    """
    columns = 2 if exog.ndim == 1 else 1 + exog.shape[1]
    padded = np.zeros((columns, padded_length(len(returns))), dtype)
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

    last, outputs = lax.scan(one_day, first_state(model, b, first), days, unroll=_long_stretch())
    return jnp.concatenate([outputs, model.outputs(b, last)[None]])


def scan_loss(
    model: Model,
    b: Coefficients,
    state: State,
    days: Day,
    start: Array,
    stop: Array,
    alpha: Array,
    floor: Array,
    window: Window | None = None,
    day_loss: Callable[[Coefficients, State, Day, Array], Array] | None = None,
) -> tuple[State, Array]:
    """One sweep: run draws from day `start`'s state to day `stop`'s, and sum the loss on the way.

    No array of days by draws is stored.

    Args:
        model: the recursion.
        b: its coefficients, each with the shape of the draws.
        state: on day `start`.
        days: the padded series.
        start: the first day that is scored.
        stop: the day after the last.
        alpha: the level.
        floor: the loss is infinite for a draw whose VaR, day `stop`'s included, is ever NaN or at
            most this.
        window: each draw's own `start` and `stop` within that range. It stands still outside them.
        day_loss: in place of the model's.
    """
    if current().plan.batched:
        window = window or (start, stop)

    def one_day(window: Window | None, carry: Any, today: tuple[Array, Day]) -> tuple[Any, None]:
        (state, loss, lowest), (date, day) = carry, today
        loss += (day_loss or model.day_loss)(b, state, day, alpha)
        state = model.step(b, state, day)
        var = model.var(b, state)
        # One instruction, where `minimum` takes several. A NaN that it drops is in the next loss.
        after = (state, loss, jnp.where(lowest < var, lowest, var))
        if window is None:
            return after, None
        inside = (window[0] <= date) & (date < window[1])
        return jax.tree.map(partial(jnp.where, inside), after, carry), None

    def stretch(window: Window | None, packed: Any, dates: Array, days: Day) -> Any:
        first = (*unpack(packed), jnp.full_like(b[0], jnp.inf))
        step = partial(one_day, window)
        (state, loss, lowest), _ = lax.scan(step, first, (dates, days), unroll=True)
        return pack(state, jnp.where(lowest > floor, loss, jnp.inf))

    def block(carry: tuple[State, Array], begin: Array, end: Array) -> tuple[State, Array]:
        state, total = carry
        packed = pack(state, jnp.zeros_like(total))
        singly = model.hints.costly
        if window is None or singly or current().plan.batched:
            packed = _in_stretches(partial(stretch, window), packed, days, begin, end, singly)
        else:
            packed = _masked_at_edges(stretch, packed, days, begin, end, window)
        state, loss = unpack(packed)
        return state, total + loss

    # XLA's CPU compiler makes one kernel for each output array, and each would run the recursion
    # again. Holding the state and the loss in one complex array gives a single kernel.
    structure = jax.tree.structure(state)

    def pack(state: State, loss: Array) -> list[Array]:
        lead, *rest = jax.tree.leaves(state)
        return [lax.complex(lead, loss), *rest]

    def unpack(packed: list[Array]) -> tuple[State, Array]:
        return jax.tree.unflatten(structure, [packed[0].real, *packed[1:]]), packed[0].imag

    state, loss = _in_blocks(block, (state, jnp.zeros_like(b[0])), start, stop)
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
    """The weighted mean of the draws' VaR on days `start` to `stop` - 1; ignore other days.

    `params` is (parameter, ...), `weights` sum to 1 over the draws, and `first` starts the
    recursion.
    """
    b, batched = model.named(params), current().plan.batched

    def one_day(state: State, today: tuple[Array, Day]) -> tuple[State, Array]:
        date, day = today
        after = model.step(b, state, day)
        mean = jnp.where(weights > 0, weights * model.var(b, state), 0).sum()
        return select(start <= date, after, state) if batched else after, mean

    def stretch(carry: tuple[State, Array], dates: Array, days: Day) -> tuple[State, Array]:
        state, path = carry
        state, means = lax.scan(one_day, state, (dates, days), unroll=True)
        return state, lax.dynamic_update_slice(path, means, (dates[0],))

    def block(carry: tuple[State, Array], begin: Array, end: Array) -> tuple[State, Array]:
        # On a CPU each day's mean would repeat the stretch up to that day.
        return _in_stretches(stretch, carry, days, begin, end, singly=True)

    carry = (first_state(model, b, first), jnp.zeros_like(days.ret))
    _, means = as_one_kernel(lambda: _in_blocks(block, carry, start, stop))
    return means


def over_days(one_day: Callable[[Array, Carry], Carry], carry: Carry, count: Array) -> Carry:
    """Fold `one_day` over days 0 to `count` - 1, and under the GPU plan beyond them.

    There every row runs as far as the longest, or each turn would copy the finished rows' carry.
    """
    length, count = _long_stretch(), largest(count)

    def stretch(number: Array, carry: Carry) -> Carry:
        if length == 1:
            return one_day(number, carry)
        dates = number * length + np.arange(length, dtype=number.dtype)
        return lax.scan(lambda c, date: (one_day(date, c), None), carry, dates, unroll=True)[0]

    result: Carry = lax.fori_loop(0, (count + length - 1) // length, stretch, carry)
    return result


def _long_stretch() -> int:
    """The days to unroll in a loop that on a CPU gains nothing from unrolling."""
    plan = current().plan
    return plan.unrolled_days if plan.batched else 1


class _Cursor(NamedTuple):
    """A loop's next day, and what it carries there."""

    day: Array
    carry: Any


def _in_blocks(
    block: Callable[[Any, Array, Array], Any], carry: Any, start: Array, stop: Array
) -> Any:
    """Fold `block` over the days from `start` to `stop`, or those of any row of the batch."""
    start, stop = smallest(start), largest(stop)

    def body(loop: _Cursor) -> _Cursor:
        end = jnp.minimum(loop.day + BLOCK_DAYS, stop)
        return _Cursor(end, block(loop.carry, loop.day, end))

    return lax.while_loop(lambda loop: loop.day < stop, body, _Cursor(start, carry)).carry


def _in_stretches(
    stretch: Callable[[Any, Array, Day], Any],
    carry: Any,
    days: Day,
    begin: Array,
    end: Array,
    singly: bool = False,
) -> Any:
    """Fold `stretch`, which unrolls some days, over a block's days `begin` to `end` - 1.

    The GPU plan runs on to the length of a whole block. The CPU plan ends with single days, and
    if asked to go `singly` takes no others.
    """
    plan = current().plan
    loop, whole = _Cursor(begin, carry), partial(_advance, stretch, days, plan.unrolled_days)
    if plan.batched:
        count = BLOCK_DAYS // plan.unrolled_days
        loop, _ = lax.scan(lambda loop, _: (whole(loop), None), loop, length=count)
        return loop.carry
    if not singly:
        loop = lax.while_loop(lambda loop: loop.day <= end - plan.unrolled_days, whole, loop)
    rest = partial(_advance, stretch, days, 1)
    return lax.while_loop(lambda loop: loop.day < end, rest, loop).carry


def _masked_at_edges(
    stretch: Callable[[Window | None, Any, Array, Day], Any],
    carry: Any,
    days: Day,
    begin: Array,
    end: Array,
    window: Window,
) -> Any:
    """`_in_stretches` for draws with windows of their own, under the CPU plan.

    A mask triples a stretch's cost, so the days that all the windows share go without one.
    """
    length = current().plan.unrolled_days
    first, last = window[0].max(), jnp.minimum(window[1].min(), end) - length
    plain, masked = (partial(_advance, partial(stretch, x), days, length) for x in (None, window))

    def shared(loop: _Cursor) -> Array:
        return (first <= loop.day) & (loop.day <= last)

    def both(loop: _Cursor) -> _Cursor:
        loop = lax.while_loop(shared, plain, loop)
        return lax.while_loop(lambda loop: (loop.day < end) & ~shared(loop), masked, loop)

    return lax.while_loop(lambda loop: loop.day < end, both, _Cursor(begin, carry)).carry


def _advance(
    stretch: Callable[[Any, Array, Day], Any], days: Day, length: int, loop: _Cursor
) -> _Cursor:
    """Take a loop through the next `length` days."""
    at, carry = loop
    taken = jax.tree.map(
        lambda x: lax.dynamic_slice_in_dim(x, at, length, allow_negative_indices=False), days
    )
    return _Cursor(at + length, stretch(carry, at + np.arange(length, dtype=np.int32), taken))
