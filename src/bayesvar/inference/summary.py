"""Means, intervals and Monte Carlo diagnostics of weighted draws from independent populations."""

from typing import NamedTuple

import numpy as np

from bayesvar.engine.threads import in_parallel

RHAT_LIMIT = 1.05
BLOCK_ROWS = 16  # sorted together, within the cache; sorting is a quarter of a backtest's time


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
        values = np.where(weights > 0, values, 0)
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
    populations, rows, draws = values.shape
    # A float32 value in the high half of a float64 sorts as the value does, and carries the
    # weight in the low half along. That saves an argsort and its gathers.
    pairs: np.ndarray = np.empty((rows, populations, draws, 2), "<f4")
    pairs[..., 0] = weights.swapaxes(0, 1)
    pairs[..., 1] = np.where(weights > 0, values, 0).swapaxes(0, 1)
    pairs = pairs.reshape(rows, -1, 2)
    pairs.view("<f8").sort(axis=1)
    mass = np.cumsum(pairs[..., 0], axis=1)
    tails = mass[:, -1:] * np.array([[1 - level, 1 + level]], np.float32) / 2
    ranks = np.array([row.searchsorted(tail) for row, tail in zip(mass, tails, strict=True)])
    return pairs[np.arange(rows), np.minimum(ranks.T, mass.shape[1] - 1), 1].astype(float)
