"""Tests of whether models' mean losses differ by more than luck."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from bayesvar.evaluation.losses import Floats, Ints, Undefined

MCS_DRAWS = 1000
ROUNDING = 1e-10  # of the largest loss
# Overlapping losses are correlated for a horizon. Bartlett's weights and the stationary bootstrap
# both discount distant days, so they need to reach well beyond it.
HORIZONS_SPANNED = 4


def diebold_mariano(losses: Floats, benchmark: Floats, horizon: int = 1) -> tuple[float, float]:
    """Diebold and Mariano's (1995) t ratio and its p-value, with Newey and West's variance."""
    differences = losses - benchmark
    if np.ptp(differences) <= ROUNDING * np.abs(losses).max():
        raise Undefined("the difference from the benchmark never varies")
    centred = differences - differences.mean()
    lags = max(int(4 * (centred.size / 100) ** (2 / 9)), HORIZONS_SPANNED * (horizon - 1))
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    statistic = float(differences.sum() / np.sqrt(variance))
    return statistic, float(2 * ndtr(-abs(statistic)))


def confidence_set_p(losses: Floats, seed: int, horizon: int = 1) -> Floats:
    """Hansen, Lunde and Nason's (2011) p-value for each column of losses (day, model).

    It gives the numbers of arch's `MCS`, which takes longer to import than a report to write.
    """
    # Every difference must vary, so equal columns enter once and share a p-value.
    noise = ROUNDING * np.abs(losses).max()
    twins = [np.argmax(np.ptp(losses - column[:, None], axis=0) <= noise) for column in losses.T]
    if np.abs(losses - losses[:, twins]).max() > noise:
        raise Undefined("two models' losses differ by the same amount every day")
    distinct, owner = np.unique(twins, return_inverse=True)
    means = losses[:, distinct].mean(axis=0)
    block = max(int(np.sqrt(len(losses))), HORIZONS_SPANNED * (horizon - 1))
    errors = _resampled_means(losses[:, distinct] - means, block, seed)
    gaps = errors[:, :, None] - errors[:, None, :]  # (draw, model, model)
    spread = np.sqrt((gaps**2).mean(axis=0) + np.eye(len(means)))
    observed, simulated = np.subtract.outer(means, means) / spread, gaps / spread

    # Drop the model that trails another by the most standard errors, until one is left.
    p_values, left, p = np.ones(len(means)), np.arange(len(means)), 0.0
    while len(left) > 1:
        deficits = observed[np.ix_(left, left)].max(axis=1)
        largest = simulated[:, left[:, None], left].max(axis=(1, 2))
        p = max(p, float(np.mean(largest > deficits.max())))
        p_values[left[deficits.argmax()]] = p
        left = np.delete(left, deficits.argmax())
    return p_values[owner]


def _resampled_means(values: Floats, block: int, seed: int) -> Floats:
    """The means (draw, column) of Politis and Romano's stationary bootstrap."""
    firsts, starts, stops = _blocks(len(values), block, seed)
    sums = np.vstack([np.zeros(values.shape[1]), values, values]).cumsum(axis=0)  # blocks wrap
    return np.add.reduceat(sums[stops] - sums[starts], firsts) / len(values)


@lru_cache(maxsize=8)
def _blocks(days: int, block: int, seed: int) -> tuple[Ints, Ints, Ints]:
    """The number of each draw's first block, and every block's first and stopping day."""
    rng, starts, lengths = np.random.default_rng(seed), [], []
    for _ in range(MCS_DRAWS):
        days_drawn, fresh = rng.integers(days, size=days), rng.random(days) <= 1 / block
        fresh[0] = True
        edges = np.append(np.flatnonzero(fresh), days)
        starts.append(days_drawn[fresh])
        lengths.append(edges[1:] - edges[:-1])
    firsts, start = np.cumsum([0, *map(len, starts[:-1])]), np.concatenate(starts)
    return firsts, start, start + np.concatenate(lengths)
