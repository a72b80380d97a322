"""Monte Carlo p-values, and the hit sequences that a correct model would give.

A sequence is held as the ascending positions of its hits, so the work grows with the number
of hits rather than of days.
"""

from collections.abc import Callable

import numpy as np

from bayesvar.evaluation.losses import Floats, Ints, at_least

DRAWS = 1999  # a p-value near 0.05 then has a standard error of 0.005
BATCH_CELLS = 4_000_000  # draws x days held at once, which bounds the memory


def monte_carlo_p(
    observed: float, simulate: Callable[[np.random.Generator, int], Floats], days: int, seed: int
) -> float:
    """The share of statistics as large as `observed`, itself included.

    `simulate(rng, draws)` gives that many statistics under the null. Ties count against
    rejection, so no model fails on the toss of a coin.
    """
    rng = np.random.default_rng(seed)
    batch = max(1, BATCH_CELLS // days)
    extreme = sum(
        int(at_least(simulate(rng, min(batch, DRAWS - done)), observed).sum())
        for done in range(0, DRAWS, batch)
    )
    return (1 + extreme) / (1 + DRAWS)


def independent_hits(rng: np.random.Generator, draws: int, days: int, alpha: float) -> Ints:
    """Positions (draw, hit) when each day is a hit with probability alpha, padded with `days`."""
    step = int(days * alpha / 4) + 4
    blocks = [np.full((draws, 1), -1)]
    while blocks[-1][:, -1].min() < days:
        waits = rng.standard_exponential((draws, step)) / -np.log1p(-alpha)
        gaps = np.minimum(waits, days).astype(np.int64) + 1  # geometric
        blocks.append(blocks[-1][:, -1:] + gaps.cumsum(axis=1))
    return np.minimum(np.hstack(blocks[1:]), days)


def shuffled_hits(rng: np.random.Generator, draws: int, days: int, hits: int) -> Ints:
    """Positions (draw, hit) of exactly `hits` hits on random days, by Floyd's sampling."""
    taken = np.zeros(draws * days, dtype=bool)
    offsets = np.arange(draws) * days
    chosen = np.empty((hits, draws), dtype=np.int64)
    for row, newest in enumerate(range(days - hits, days)):
        candidate = rng.integers(newest + 1, size=draws)
        chosen[row] = np.where(taken[offsets + candidate], newest, candidate)
        taken[offsets + chosen[row]] = True
    return np.sort(chosen.T.copy(), axis=1)
