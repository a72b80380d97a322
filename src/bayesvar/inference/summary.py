"""Means, intervals and Monte Carlo diagnostics of weighted draws from independent populations."""

from typing import NamedTuple

import numpy as np

from bayesvar.engine.threads import in_parallel

RHAT_LIMIT = 1.05
BLOCK_ROWS = 32  # taken together, within the cache
BINS = 512


class Pooled(NamedTuple):
    """Figures for each row of the input."""

    mean: np.ndarray
    mcse: np.ndarray  # the Monte Carlo standard error of `mean`
    rhat: np.ndarray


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
