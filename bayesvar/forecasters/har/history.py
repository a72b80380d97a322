"""A sample run through `har`'s recursions on the engine, and continued by later days."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.one_kernel import as_one_kernel
from bayesvar.engine.program import program
from bayesvar.forecasters.base import Sample
from bayesvar.forecasters.har.habits import NO_DATE
from bayesvar.forecasters.har.links import News
from bayesvar.forecasters.har.model import NAMES
from bayesvar.forecasters.har.recursion import (
    Close,
    Constants,
    Detail,
    Outlook,
    State,
    start,
    step,
    with_first_day,
)
from bayesvar.forecasters.har.scale import SEED_DAYS, Averages, Bar, seed_of
from bayesvar.models.base import Array

CALL_DAYS = 4096  # in one compiled call, so that one program serves every length


class Packing:
    """Lays a tree of numbers and arrays end to end. A call would spend longer on its hundred
    small arguments than on a thousand days."""

    def __init__(self, example: Any) -> None:
        leaves, self._structure = jax.tree.flatten(example)
        self._shapes = [np.shape(leaf) for leaf in leaves]
        self._ends = np.cumsum([np.size(leaf) for leaf in leaves]).tolist()
        self.size = self._ends[-1]

    def packed(self, tree: Any, xp: Any = np) -> Array:
        return xp.concatenate([xp.ravel(x) for x in jax.tree.leaves(tree)])

    def unpacked(self, values: Array) -> Any:
        """From an array that has the tree along its last axis."""
        places = zip([0, *self._ends], self._ends, self._shapes, strict=False)
        leaves = [values[..., a:b].reshape(values.shape[:-1] + shape) for a, b, shape in places]
        return jax.tree.unflatten(self._structure, leaves)


_PARAMS = np.zeros(len(NAMES))
CONSTANTS = Packing(Constants(_PARAMS, 0.0))
ROW = Packing((Outlook(0, 0, 0, _PARAMS), Detail(0, Averages((0,) * 3, (0,) * 3), 0, 0, 0, 0, 0)))


@cache
def _state_packing(linked: bool) -> Packing:
    return Packing(start(np.float64(1), Constants(_PARAMS, 0.0), linked))


@cache
def _first_state(linked: bool) -> tuple[np.ndarray, np.ndarray]:
    """The packed state for a seed and a `level` of zero, and what a seed of 1 adds to that."""
    zero, one = (start(np.float64(x), Constants(_PARAMS, 0.0), linked) for x in (0, 1))
    packing = _state_packing(linked)
    return packing.packed(zero), packing.packed(one) - packing.packed(zero)


def is_daily(dates: Array) -> Array:
    """Returns without dates, whose dates are zero, are taken to be. In NumPy or in JAX."""
    xp, first = dates.__array_namespace__(), dates[:SEED_DAYS]
    gaps = xp.sort(xp.diff(first))
    gap = (gaps[(len(gaps) - 1) // 2] + gaps[len(gaps) // 2]) / 2 if len(gaps) else 1
    return ~xp.any(first != 0) | ((gap >= 1) & (gap < 3))


def closes_of(sample: Sample) -> Close:
    """The days that `step` takes, as arrays. In NumPy or in JAX."""
    returns, inputs = sample.returns, sample.inputs
    xp = returns.__array_namespace__()
    none = xp.zeros_like(returns)
    dates, news = inputs.get("dates", none), None
    dated = is_daily(dates) & xp.any(dates[:SEED_DAYS] != 0)
    if "market" in inputs or "implied" in inputs:
        market = inputs["market"].T if "market" in inputs else (none + np.nan, none, none)
        news = News(Bar(*market), inputs.get("implied", none + np.nan))
    high, low = inputs["ranges"].T if "ranges" in inputs else (none, none)
    return Close(Bar(returns, high, low), xp.where(dated, dates, NO_DATE), news)


@dataclass(frozen=True, eq=False)
class History:
    """What each close of a sample says of the next day, and the state after the last."""

    sample: Sample
    constants: Constants
    closes: np.ndarray  # (day, field of `Close`)
    rows: np.ndarray  # (day, field of `ROW`)
    state: np.ndarray
    outlook: Outlook  # for each day and the day after
    detail: Detail  # at each day's close

    @classmethod
    async def of(
        cls, sample: Sample, constants: Constants, earlier: "History | None" = None
    ) -> "History":
        """Only the days that `earlier` has not seen are run, unless it saw one of them otherwise.

        What its last day saw of another market changes if a holiday follows.
        """
        days, seed = closes_of(sample), seed_of(sample.returns)
        closes, linked = np.column_stack(jax.tree.leaves(days)), days.news is not None
        if (
            earlier is not None
            and earlier.outlook.scale[0] == seed
            and np.array_equal(earlier.closes, closes[: len(earlier.closes)], equal_nan=True)
        ):
            parts, state = [earlier.rows], earlier.state
        else:
            empty, seeded = _first_state(linked)
            parts, state = [], empty + seed * seeded
            state[State._fields.index("var")] *= np.exp(constants.params[0])
        fixed = CONSTANTS.packed(constants)
        for first in range(sum(map(len, parts)), len(closes), CALL_DAYS):
            count, block = min(len(closes) - first, CALL_DAYS), np.zeros((CALL_DAYS, len(closes.T)))
            block[:count] = closes[first : first + count]
            state, rows = await _run.on_host(linked, fixed, state, block, np.int32(count))
            parts.append(rows[:count])
        rows = np.concatenate(parts)
        outlook, detail = ROW.unpacked(rows)
        return cls(sample, constants, closes, rows, state, with_first_day(seed, outlook), detail)


@program
def _run(
    linked: bool, constants: Array, state: Array, closes: Array, count: Array
) -> tuple[Array, Array]:
    """The state after the first `count` closes, and a row for each. All are packed."""
    packing = _state_packing(linked)

    def one_day(number: Array, carry: tuple[State, Array]) -> tuple[State, Array]:
        ret, high, low, date, *news = closes[number]
        close = Close(Bar(ret, high, low), date, News(Bar(*news[:3]), news[3]) if linked else None)
        state, row = step(CONSTANTS.unpacked(constants), carry[0], close)
        rows = lax.dynamic_update_index_in_dim(carry[1], ROW.packed(row, jnp), number, 0)
        return state, rows

    def all_days() -> tuple[Array, Array]:
        first = packing.unpacked(state), jnp.zeros((CALL_DAYS, ROW.size), state.dtype)
        last, rows = lax.fori_loop(np.int32(0), count, one_day, first)
        return packing.packed(last, jnp), rows

    return as_one_kernel(all_days)
