"""Many windows of one series at once: likelihoods, their derivatives, and paths.

Each window is a column of a batch, and nothing passes between columns. So a window's results do
not depend on which others are computed beside it. Derivatives are by forward-mode differentiation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.one_kernel import as_one_kernel
from bayesvar.engine.program import program
from bayesvar.engine.scan import over_days, pad
from bayesvar.engine.threads import in_parallel
from bayesvar.inference.mle.newton import Derivatives, NewtonResult, minimise
from bayesvar.models.base import Array, Day, Model
from bayesvar.models.garch import DAILY_OUTPUTS, Process

# Enough windows to repay the fixed cost of a day, and few enough for their second derivatives
# to stay in the L1 cache.
BATCH = 16
# First derivatives in single precision take far less room.
GRADIENT_BATCH = 128
# The days of a path that one call returns. Room for the longest series would cost more to clear.
RECORDED_DAYS = 4096

IMAGINARY_STEP = 1e-30


class Spans(NamedTuple):
    """Windows of returns. Each is divided by its standard deviation, `unit`."""

    start: Array
    length: Array
    unit: Array
    centre: Array  # the mean, after that division

    @classmethod
    def of(cls, returns: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> "Spans":
        windows = [returns[start:stop] for start, stop in zip(starts, stops, strict=True)]
        unit = np.array([window.std() if np.ptp(window) else np.nan for window in windows])
        return cls(starts, stops - starts, unit, np.array([w.mean() for w in windows]) / unit)

    def take(self, rows: Any) -> "Spans":
        return Spans(*(column[rows] for column in self))

    def initial_variance(self, mean: Array) -> Array:
        """The variance before the sample: the mean squared distance of the returns from `mean`."""
        return 1 + (self.centre - mean) ** 2


def padded(returns: np.ndarray) -> np.ndarray:
    return np.asarray(pad(returns, np.zeros(len(returns)), np.float64).ret)


def paths(
    model: Model, returns: np.ndarray, params: np.ndarray, firsts: Any, starts: Any, lasts: Any
) -> Iterator[np.ndarray]:
    """For each column of `params`, the (output, day) daily outputs from its start to its last day.

    The last day may be the one after the returns.
    """
    series, count = padded(returns), params.shape[1]
    firsts, starts, lasts = (np.broadcast_to(x, count) for x in (firsts, starts, lasts))
    lengths = lasts - starts + 1
    for begin, rows in zip(range(0, count, BATCH), _batches(count), strict=True):
        own = model, series, params[:, rows], firsts[rows], starts[rows]
        ends = np.append(np.arange(0, lengths[rows].max(), RECORDED_DAYS), lengths[rows].max())
        block = np.concatenate([_paths(*own, *days)[:-1] for days in pairwise(ends)])
        for column, length in enumerate(lengths[begin : begin + BATCH]):
            yield block[:length, :, column].T.copy()


def _batches(count: int, size: int = BATCH) -> list[np.ndarray]:
    return [np.minimum(np.arange(at, at + size), count - 1) for at in range(0, count, size)]


def _in_batches(
    compiled: Callable[..., Any],
    model: Model,
    series: np.ndarray,
    params: np.ndarray,
    spans: Spans,
    size: int = BATCH,
) -> Any:
    def run(rows: np.ndarray) -> Any:
        return compiled(model, series, params[:, rows], spans.take(rows))

    count = params.shape[1]
    parts = in_parallel(run, _batches(count, size))
    return jax.tree.map(lambda *xs: np.concatenate(xs, axis=-1)[..., :count], *parts)


def _day(series: Array, at: Array, unit: Array = 1) -> Day:
    ret = series.at[at].get(mode="clip", wrap_negative_indices=False) / unit
    return Day(ret, jnp.zeros_like(ret))


def _initial_state(model: Model, spans: Spans, params: Array) -> Any:
    b = model.named(params)
    return model.start(b, spans.initial_variance(b.mean))


def _step_and_loss(
    model: Model, day: Day, inside: Array, params: Array, state: Any
) -> tuple[Any, Array]:
    b = model.named(params)
    return model.step(b, state, day), jnp.where(inside, model.day_loss(b, state, day, None), 0)


def _summed_loss(model: Model, series: Array, params: Array, spans: Spans) -> Array:
    def one_day(t: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        day = _day(series, spans.start + t, spans.unit)
        state, loss = _step_and_loss(model, day, t < spans.length, params, carry[0])
        return state, carry[1] + loss

    begin = _initial_state(model, spans, params), jnp.zeros_like(params[0])
    return over_days(one_day, begin, spans.length.max())[1]


_values = program(_summed_loss)


def _jvp_rows(function: Callable[..., Any], primals: Any, tangents: Any) -> Any:
    """A function's value, and its derivatives along each row of the tangents."""
    return jax.vmap(lambda rows: jax.jvp(function, primals, rows), out_axes=(None, 0))(tangents)


def _basis(params: Array) -> Array:
    """A tangent for each coefficient."""
    return jnp.broadcast_to(jnp.eye(len(params))[:, :, None], (len(params), *params.shape))


@program
def _gradient(model: Model, series: Array, params: Array, spans: Spans) -> Any:
    loss = partial(_summed_loss, model, series, spans=spans)
    return as_one_kernel(lambda: _jvp_rows(loss, (params,), (_basis(params),)))


@program
def _derivatives(model: Model, series: Array, params: Array, spans: Spans) -> Any:
    """The loss, its gradient, its Hessian and the summed outer product of the days' gradients.

    The loop carries the state with its first and second derivatives, `slopes` and `curves`.
    """
    size, basis = len(params), _basis(params)

    def begin(params: Array) -> Any:
        return _jvp_rows(lambda point: _initial_state(model, spans, point), (params,), (basis,))

    def one_day(t: Array, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        state, slopes, curves, (value, gradient, hessian, outer) = carry
        advance = partial(
            _step_and_loss, model, _day(series, spans.start + t, spans.unit), t < spans.length
        )
        first, second = _jvp_rows(
            lambda params, state, slopes: _jvp_rows(advance, (params, state), (basis, slopes)),
            (params, state, slopes),
            (basis, slopes, curves),
        )
        ((state, loss), (slopes, score)), (_, (curves, bend)) = first, second
        outer += score[:, None] * score[None]
        return state, slopes, curves, (value + loss, gradient + score, hessian + bend, outer)

    (state, slopes), (_, curves) = _jvp_rows(begin, (params,), (basis,))
    sums = tuple(jnp.zeros((*[size] * order, BATCH)) for order in (0, 1, 2, 2))
    first = state, slopes, curves, sums
    return as_one_kernel(lambda: over_days(one_day, first, spans.length.max())[-1])


@program
def _paths(
    model: Model,
    series: Array,
    params: Array,
    firsts: Array,
    starts: Array,
    begin: Array,
    end: Array,
) -> Array:
    """Days `begin` to `end` - 1 as (day, output, window). A spare last row takes any overrun."""
    b = model.named(params)

    def one_day(t: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        state, record = carry
        record = lax.dynamic_update_index_in_dim(
            record, model.outputs(b, state)[:DAILY_OUTPUTS], jnp.maximum(t - begin, 0), 0
        )
        return model.step(b, state, _day(series, starts + t)), record

    blank = jnp.zeros((RECORDED_DAYS + 1, DAILY_OUTPUTS, BATCH))
    return as_one_kernel(lambda: over_days(one_day, (model.start(b, firsts), blank), end)[1])


def jacobian(function: Callable[[np.ndarray], np.ndarray], points: np.ndarray) -> np.ndarray:
    """Of a function of (coordinate, point) arrays, by complex steps, as (point, output, input)."""
    steps = 1j * IMAGINARY_STEP * np.eye(points.shape[1])
    slopes = function(points.T[:, None] + steps[:, :, None]).imag / IMAGINARY_STEP
    return slopes.transpose(2, 0, 1)


@dataclass(frozen=True)
class Objective:
    """Minus the log-likelihood in the search's coordinates. Points are (window, coordinate)."""

    process: Process
    series: np.ndarray  # padded
    spans: Spans

    def take(self, rows: Any) -> "Objective":
        return replace(self, spans=self.spans.take(rows))

    def returns(self, row: int) -> np.ndarray:
        span = self.spans.take(row)
        return np.asarray(self.series[span.start : span.start + span.length] / span.unit)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper bounds, as (window, coordinate)."""
        sides = np.array([(axis.low, axis.high) for axis in self.process.box])
        low, high = np.tile(sides.T[:, None], (1, len(self.spans.start), 1))
        return low, high

    def bounds_at_mean(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bounds that also hold the coefficients of the mean at those of `points`."""
        (low, high), size = self.bounds(), self.process.mean_size
        low[:, :size] = high[:, :size] = points[:, :size]
        return low, high

    def values(self, points: np.ndarray) -> np.ndarray:
        params = self.process.to_params(points.T)
        return np.asarray(_in_batches(_values, self.process.model, self.series, params, self.spans))

    def derivatives_by_coefficient(self, points: np.ndarray) -> Derivatives:
        params = self.process.to_params(points.T)
        sums = _in_batches(_derivatives, self.process.model, self.series, params, self.spans)
        return Derivatives(*(np.moveaxis(x, -1, 0) for x in sums))

    def derivatives(self, points: np.ndarray) -> Derivatives:
        """By the search's coordinates.

        The curvature of the map to coefficients is left out. The region's faces are flat, so
        at an optimum it adds nothing, and Newton's method keeps its rate.
        """
        value, gradient, *matrices = self.derivatives_by_coefficient(points)
        slopes = jacobian(self.process.to_params, points)
        hessian, outer = (slopes.transpose(0, 2, 1) @ matrix @ slopes for matrix in matrices)
        return Derivatives(value, np.einsum("pi,pij->pj", gradient, slopes), hessian, outer)

    def rough_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value and the gradient alone, in single precision."""
        arrays = self.series, self.process.to_params(points.T), self.spans
        series, params, spans = jax.tree.map(lambda x: x.astype(f"{x.dtype.kind}4"), arrays)
        model = self.process.model
        value, gradient = _in_batches(_gradient, model, series, params, spans, GRADIENT_BATCH)
        return value, np.einsum("ip,pij->pj", gradient, jacobian(self.process.to_params, points))

    def minimise(self, start: np.ndarray, low: np.ndarray, high: np.ndarray) -> NewtonResult:
        return minimise(lambda points, rows: self.take(rows).derivatives(points), start, low, high)
