"""Monte Carlo p-values (Dufour, 2006), and the hits that correct forecasts would have.

Only the hits are stored, so the work grows with their number rather than with the days. They do
not depend on the forecasts under test, so models and markets of one length share them.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bayesvar.evaluation.losses import Floats, Ints, at_least

DRAWS = 1999  # a p-value near 0.05 then has a standard error of 0.005
BATCH_CELLS = 4_000_000  # draws x days in one batch, which bounds the memory
MAX_CACHED_HITS = 400  # expected in one sequence; such an entry of the cache takes 16 MB

# Overlapping hits are cut from one long run of simulated returns. Heavier tails make longer
# clusters of hits: these degrees of freedom lie between those of normal and of GARCH returns.
RUN_DAYS, RUN_DEGREES = 2**22, 5


class Sequences:
    """A batch of hit sequences, as each hit's `draw` and `day`, in that order.

    `depth` says how far into the tail each hit lies: minus the log of the share of hits that are
    worse, which is standard exponential.
    """

    def __init__(self, counts: Ints, day: Ints, depth: NDArray[np.floating], days: int) -> None:
        self.counts, self.days = counts, days
        self.day, self.depth = day.astype(np.int32), depth.astype(np.float32)
        self.draw = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        self._starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        self._coincidences: dict[tuple[int, ...], Floats] = {}

    def total(self, daily: Floats, weights: NDArray[np.floating] | None = None) -> Floats:
        """The sum of `daily` (day, ...) over each sequence's hits, times each hit's weight."""
        hits = self._matrix if weights is None else self._weighted(weights)
        return np.asarray(hits @ daily)

    @cached_property
    def _matrix(self) -> csr_array:
        return self._weighted(np.ones(self.day.size))

    def _weighted(self, weights: NDArray[np.floating]) -> csr_array:
        return csr_array((weights, self.day, self._starts), (len(self.counts), self.days))

    def coincidences(self, lags: tuple[int, ...]) -> Floats:
        """For each (lag, lag, draw), the days that come both of those lags after a hit.

        `lags` ascend. The first `lags[-1]` days are not counted, since they lack a lag.
        """
        if lags not in self._coincidences:
            self._coincidences[lags] = self._count_coincidences(lags)
        return self._coincidences[lags]

    def _count_coincidences(self, lags: tuple[int, ...]) -> Floats:
        reach = lags[-1]

        def count(hits: Ints, lag: int) -> Ints:
            day = self.day[hits] + lag
            counted = hits[(day >= reach) & (day < self.days)]
            return np.bincount(self.draw[counted], minlength=len(self.counts))

        both = np.empty((len(lags), len(lags), len(self.counts)))
        at_an_end = np.flatnonzero((self.day < reach) | (self.day >= self.days - reach))
        inner = self.counts - np.bincount(self.draw[at_an_end], minlength=len(self.counts))
        for i, lag in enumerate(lags):
            both[i, i] = inner + count(at_an_end, lag)
        later, gaps = self._close_pairs(reach)
        for i, j in combinations(range(len(lags)), 2):
            both[i, j] = both[j, i] = count(later[gaps == lags[j] - lags[i]], lags[i])
        return both

    def _close_pairs(self, reach: int) -> tuple[Ints, Ints]:
        """For each pair of hits at most `reach` days apart: the later hit, and the gap."""
        clock = self.draw * np.int64(self.days + reach) + self.day
        later, gaps = [np.flatnonzero(np.diff(clock) <= reach) + 1], []
        for back in range(1, reach + 2):
            gaps.append(clock[later[-1]] - clock[later[-1] - back])
            further = later[-1][later[-1] > back]
            further = further[clock[further] - clock[further - back - 1] <= reach]
            if not further.size:
                break
            later.append(further)
        return np.concatenate(later), np.concatenate(gaps)


def monte_carlo_p(observed: float, simulated: Floats) -> float:
    """The share of statistics as large as `observed`, itself included.

    Draws on which the statistic is undefined are NaN, and are left out. Ties count against
    rejection, so no model fails on the toss of a coin.
    """
    defined = simulated[~np.isnan(simulated)]
    return (1 + int(at_least(defined, observed).sum())) / (1 + defined.size)


def batch_sizes(days: int) -> list[int]:
    """How many of the draws to simulate at a time."""
    batch = max(1, BATCH_CELLS // days)
    return [min(batch, DRAWS - done) for done in range(0, DRAWS, batch)]


def simulate(
    statistic: Callable[[Sequences], Floats], days: int, alpha: float, horizon: int, seed: int
) -> Floats:
    """A statistic (..., draw) of the hits of correct forecasts."""
    source = _cached_sequences if days * alpha <= MAX_CACHED_HITS else _sequences
    return np.concatenate([statistic(hits) for hits in source(days, alpha, horizon, seed)], -1)


@lru_cache(maxsize=6)
def _cached_sequences(days: int, alpha: float, horizon: int, seed: int) -> list[Sequences]:
    return list(_sequences(days, alpha, horizon, seed))


def _sequences(days: int, alpha: float, horizon: int, seed: int) -> Iterator[Sequences]:
    rng, depths = np.random.default_rng(seed), np.random.default_rng([seed, 1])
    for draws in batch_sizes(days):
        if horizon > 1:
            yield overlapping_hits(rng, draws, days, alpha, horizon)
            continue
        positions = independent_hits(rng, draws, days, alpha)
        inside = positions < days
        day = positions[inside]
        depth = depths.standard_exponential(day.size, np.float32)
        yield Sequences(np.count_nonzero(inside, axis=1), day, depth, days)


def independent_hits(rng: np.random.Generator, draws: int, days: int, alpha: float) -> Ints:
    """Positions (draw, hit) when each day is a hit with probability alpha, padded with `days`."""
    step = int(days * alpha / 4) + 4
    blocks = [np.full((draws, 1), -1)]
    while blocks[-1][:, -1].min() < days:
        waits = rng.standard_exponential((draws, step)) / -np.log1p(-alpha)
        gaps = np.minimum(waits, days).astype(np.int64) + 1  # geometric
        blocks.append(blocks[-1][:, -1:] + gaps.cumsum(axis=1))
    return np.minimum(np.hstack(blocks[1:]), days)


def overlapping_hits(
    rng: np.random.Generator, draws: int, days: int, alpha: float, horizon: int
) -> Sequences:
    """The hits of a correct VaR for returns that each sum the latest `horizon` days."""
    positions, depth = _long_run(alpha, horizon)
    laps = np.arange(days // RUN_DAYS + 2)  # the run is a circle
    positions = (positions + RUN_DAYS * laps[:, None]).ravel()
    starts = rng.integers(RUN_DAYS, size=draws)
    first, stop = np.searchsorted(positions, [starts, starts + days])
    counts = stop - first
    hits = np.arange(counts.sum()) + np.repeat(stop - np.cumsum(counts), counts)
    day = positions[hits] - np.repeat(starts, counts)
    return Sequences(counts, day, depth.take(hits, mode="wrap"), days)


@lru_cache(maxsize=4)
def _long_run(alpha: float, horizon: int) -> tuple[Ints, Floats]:
    """The days of the worst `alpha` share of a long run of overlapping sums, and their depths."""
    price = np.random.default_rng(0).standard_t(RUN_DEGREES, RUN_DAYS + horizon).cumsum()
    sums = price[horizon:] - price[:-horizon]
    hits = max(1, round(alpha * RUN_DAYS))
    positions = np.sort(np.argpartition(sums, hits)[:hits])
    ranks = sums[positions].argsort().argsort()
    return positions, -np.log((ranks + 0.5) / hits)


def shuffled_hits(rng: np.random.Generator, draws: int, days: int, hits: int) -> Ints:
    """Positions (draw, hit) of exactly `hits` hits on random days, by Floyd's sampling.

    Hit k takes a random day up to `days - hits + k`, or that very day if an earlier hit has it.
    """
    bits = hits.bit_length()
    kind = np.int32 if days << bits < 2**31 else np.int64
    drawn = [rng.integers(days - hits + k + 1, size=draws, dtype=kind) for k in range(hits)]
    keys = np.array(drawn).T.copy()
    keys <<= bits  # with k in the low bits, a sort puts the later claim to a day second
    keys |= np.arange(hits, dtype=kind)

    def settle(keys: Ints) -> Ints:
        """Sort each row, move the later claims, and give the rows that had any."""
        keys.sort(axis=1)
        flat = keys.ravel()
        later = np.flatnonzero(flat[1:] ^ flat[:-1] < 2**bits) + 1
        later = later[later % hits > 0]
        k = flat[later] & (2**bits - 1)
        flat[later] = (days - hits + k) << bits | k
        return np.flatnonzero(np.bincount(later // hits))

    rows = settle(keys)
    while rows.size:
        unsettled = keys[rows]
        again = settle(unsettled)
        keys[rows], rows = unsettled, rows[again]
    return keys >> bits
