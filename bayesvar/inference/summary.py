"""Means, intervals and Monte Carlo diagnostics of weighted draws from independent populations."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.threads import in_parallel
from bayesvar.models.base import Array

RHAT_LIMIT = 1.05
BLOCK_ROWS = 32  # taken together, within the cache
BINS = 512
# They leave a bracket of a millionth of VaR, which seldom holds more than one draw.
DAILY_BISECTIONS = 18


class DailyDraws(NamedTuple):
    """The model's outputs on a run of forecast days, for each draw. An optimum is one draw."""

    outputs: Array  # (chain, day, output, draw)
    weights: Array  # (chain, day, draw); sums to 1 over the draws
    healthy: Array  # (chain, day): whether the method's own checks passed


class DailySummary(NamedTuple):
    """VaR, and ES if the model has its own, on a run of forecast days."""

    values: Array  # (day, VaR or ES, 3): the mean, and the interval's two ends
    converged: Array  # (day,)


class Pooled(NamedTuple):
    """Statistics for each row of the input."""

    mean: np.ndarray
    mcse: np.ndarray  # the Monte Carlo standard error of `mean`
    rhat: np.ndarray


def summarise(daily: DailyDraws, level: float) -> DailySummary:
    """Reduce draws whose outputs are VaR, and ES if there is a second. One draw has no interval."""
    _, days, outputs, count = daily.outputs.shape
    values, converged = np.full((days, min(outputs, 2), 3), np.nan), daily.healthy.all(axis=0)
    for output in range(values.shape[1]):
        draws = daily.outputs[:, :, output]
        pooled = pool(draws, daily.weights)
        values[:, output, 0], converged = pooled.mean, converged & ~(pooled.rhat > RHAT_LIMIT)
        if count > 1:
            values[:, output, 1:] = interval(draws, daily.weights, level).T
    return DailySummary(values, converged)


def summarise_day(outputs: Array, weights: Array, level: Array) -> DailySummary:
    """`summarise` inside a program, for one day's (output, chain, draw) outputs."""
    outputs = jnp.where(weights[None] > 0, outputs, 0)
    means = (outputs * weights[None]).sum(axis=2)
    within = ((outputs - means[..., None]) ** 2 * weights[None]).sum(axis=2).mean(axis=1)
    mean, between = means.mean(axis=1), means.var(axis=1, ddof=1)
    tails = jnp.stack([1 - level, 1 + level]) / 2
    # Cantelli's inequality bounds a quantile by the mean and the variance.
    below, above = (jnp.sqrt((within + between)[:, None] * x[None]) for x in _odds(tails))
    flat = outputs.reshape(len(outputs), 1, -1), weights.ravel() / len(weights)
    ends = quantiles(*flat, tails, mean[:, None] - below, mean[:, None] + above, DAILY_BISECTIONS)
    converged = ~(1 + between / within > RHAT_LIMIT**2).any()
    return DailySummary(jnp.concatenate([mean[:, None], ends], axis=1), converged)


def _odds(shares: Array) -> tuple[Array, Array]:
    return (1 - shares) / shares, shares / (1 - shares)


def quantiles(
    values: Array, weights: Array, shares: Array, low: Array, high: Array, bisections: int
) -> Array:
    """Inside a program, the smallest values at which the summed weights reach `shares`.

    Each lies between `low` and `high`, which are (row, share); `values` is (row, 1, draw). A few
    sums cost XLA far less than a sort.
    """

    def halve(_: int, low_and_width: Array) -> Array:
        low, width = low_and_width[0], low_and_width[1] / 2
        mass = jnp.where(values <= (low + width)[..., None], weights[None, None], 0).sum(axis=2)
        return jnp.stack([jnp.where(mass < shares[None], low + width, low), width])

    low = lax.fori_loop(0, bisections, halve, jnp.stack([low, high - low]))[0]
    gaps = values - low[..., None]
    gaps = jnp.where((gaps >= 0) & (weights[None, None] > 0), gaps, np.float32(np.inf))
    # Such floats are in the order of their bits, and only a minimum of integers is vectorised.
    nearest = lax.bitcast_convert_type(gaps, np.int32).min(axis=2)
    return low + lax.bitcast_convert_type(nearest, np.float32)


def pool(values: np.ndarray, weights: np.ndarray) -> Pooled:
    """Combine (population, row, draw) values, whose weights sum to 1 in each population.

    The populations share no random number, so the spread of their means is an honest error
    however much the draws within one depend on each other.
    """
    with np.errstate(all="ignore"):
        values = _weighted_only(values, weights)
        means = np.einsum("prd,prd->pr", values, weights)
        centred = values - means[..., None].astype(values.dtype)
        return _pooled(means, np.einsum("prd,prd,prd->pr", centred, centred, weights))


def spread(params: np.ndarray) -> Pooled:
    """`pool` for equally weighted (parameter, chain, draw) values."""
    with np.errstate(all="ignore"):
        means = params.mean(axis=2)
        centred = params - means[..., None]
        return _pooled(means.T, np.vecdot(centred, centred).T / params.shape[2])


def _pooled(means: np.ndarray, variances: np.ndarray) -> Pooled:
    count = len(means)
    mean = np.add.reduce(means, dtype=float) / count
    between = np.add.reduce(np.square(means - mean)) / (count - 1)
    within = np.add.reduce(variances, dtype=float) / count
    return Pooled(mean, np.sqrt(between / count), np.sqrt(1 + between / within))


def interval(values: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The central interval of all populations' draws together, as (2, row)."""
    blocks = [slice(at, at + BLOCK_ROWS) for at in range(0, values.shape[1], BLOCK_ROWS)]
    return np.hstack(
        in_parallel(lambda rows: _interval(values[:, rows], weights[:, rows], level), blocks)
    )


def _interval(values: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Exact weighted quantiles. A histogram finds the bin of each, and only that bin is sorted."""
    values, weights = _weighted_only(values, weights), np.fmax(weights, 0, dtype=float)
    rows = np.arange(values.shape[1])
    with np.errstate(all="ignore"):
        low, high = values.min(axis=(0, 2)), values.max(axis=(0, 2))
        scaled = (values - low[:, None]) * ((BINS - 1) / (high - low))[:, None]
    bins = np.fmin(scaled, BINS - 1, out=scaled).astype(np.intp)  # NaN goes to the last bin
    bins += BINS * rows[:, None]
    values, weights = values.ravel(), weights.ravel()
    in_bin = np.bincount(bins.ravel(), weights, BINS * len(rows)).reshape(-1, BINS)
    up_to = in_bin.cumsum(axis=1)

    def quantile(share: float) -> np.ndarray:
        wanted = share * up_to[:, -1]
        chosen = (up_to < wanted[:, None]).sum(axis=1)
        inside = np.flatnonzero(bins == (chosen + BINS * rows)[:, None])
        if not len(inside):
            return np.full(len(rows), np.nan)
        owners = bins.ravel()[inside] // BINS
        inside = inside[np.lexsort((values[inside], owners))]
        mass = np.append(0, weights[inside].cumsum())
        last = np.bincount(owners, minlength=len(rows)).cumsum()
        ranks = mass.searchsorted(mass[last] - (up_to[rows, chosen] - wanted))
        ranks = np.minimum(np.maximum(ranks, np.append(0, last[:-1]) + 1), last)
        return np.where(wanted > 0, values[inside[ranks - 1]], np.nan)

    return np.array([quantile((1 - level) / 2), quantile((1 + level) / 2)], float)


def _weighted_only(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Zero in place of a rejected draw's value, which may be NaN."""
    return values if weights.min() > 0 else np.where(weights > 0, values, 0)
