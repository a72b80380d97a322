"""Means, intervals and Monte Carlo diagnostics of weighted draws from independent populations."""

from typing import NamedTuple

import numpy as np

from bayesvar.engine.runtime import in_parallel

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
        means = np.einsum("prd,prd->pr", values, weights).astype(float)
        centred = values - means[..., None].astype(values.dtype)
        within = np.einsum("prd,prd,prd->pr", centred, centred, weights).mean(axis=0, dtype=float)
        between = np.square(means - means.mean(axis=0)).sum(axis=0) / (len(means) - 1)
        rhat = np.sqrt(1 + between / within)
        return Pooled(means.mean(axis=0), np.sqrt(between / len(means)), rhat)


def spread(params: np.ndarray) -> Pooled:
    """`pool` for equally weighted (parameter, chain, draw) values."""
    values = params.swapaxes(0, 1)
    return pool(values, np.full(values.shape, 1 / values.shape[2], values.dtype))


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
