"""Kupiec's and Christoffersen's likelihood ratio tests, as in section 8.1 of Liu (2006).

All three depend on a sequence only through a few counts, so their finite-sample distributions
are sums over those counts and need no simulation.
"""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from bayesvar.evaluation.losses import (
    Bools,
    Floats,
    Ints,
    Statistics,
    Undefined,
    at_least,
    require_both_outcomes,
)

Counts = Ints | int
COUNTS_AT_ONCE = 64  # bounds the memory when there are thousands of hits


def kupiec(hit: Bools, alpha: float) -> Statistics:
    """Test that the share of hits is alpha."""
    chance, statistics = _coverage_distribution(hit.size, alpha)
    uc = float(statistics[hit.sum()])
    return {"uc": uc, "uc_p": chdtrc(1, uc), "uc_p_exact": _tail(chance, statistics, uc)}


def christoffersen(hit: Bools, alpha: float) -> Statistics:
    """Test that a hit is no likelier after a hit (ind), and that together with coverage (cc).

    The exact p-value of `ind` is given the number of hits, so it holds at any hit rate.
    """
    require_both_outcomes(hit)
    if hit[:-1].all() or not hit[:-1].any():
        raise Undefined(f"only the last day is {'a hit' if hit[-1] else 'free of a hit'}")
    days, hits = hit.size, int(hit.sum())
    pairs = int(np.sum(hit[1:] & hit[:-1]))
    ind = float(independence_ratio(days - 1, int(hit[:-1].sum()), int(hit[1:].sum()), pairs))
    cc = float(coverage_ratio(hits, days, alpha)) + ind

    _, log_ways, statistics = _patterns(days, np.array([hits]))
    ind_p_exact = _tail(np.exp(log_ways - _log_choose(days, hits)), statistics, ind)
    return {
        "ind": ind,
        "ind_p": chdtrc(1, ind),
        "ind_p_exact": ind_p_exact,
        "cc": cc,
        "cc_p": chdtrc(2, cc),
        "cc_p_exact": _joint_tail(days, alpha, cc),
    }


@lru_cache(maxsize=16)
def _coverage_distribution(days: int, alpha: float) -> tuple[Floats, Floats]:
    """The chance of each number of hits, and its statistic."""
    counts = np.arange(days + 1)
    chance = np.exp(_log_choose(days, counts) + _log_sequence(counts, days, alpha))
    return chance, coverage_ratio(counts, days, alpha)


def _joint_tail(days: int, alpha: float, cc: float) -> float:
    """The chance that a correct model's conditional coverage statistic reaches `cc`."""
    chance, uc = _coverage_distribution(days, alpha)
    tail = _tail(chance, uc, cc)
    # The order of the hits matters only where their number falls short of `cc` by itself.
    likely = _likely_counts(days * alpha, days * alpha)
    likely = likely[(likely > 0) & (likely < days)]
    undecided = likely[~at_least(uc[likely], cc)]
    for start in range(0, undecided.size, COUNTS_AT_ONCE):
        counts, log_ways, ind = _patterns(days, undecided[start : start + COUNTS_AT_ONCE])
        tail += _tail(np.exp(log_ways + _log_sequence(counts, days, alpha)), uc[counts] + ind, cc)
    return min(1.0, tail)


def _patterns(days: int, counts: Ints) -> tuple[Ints, Floats, Floats]:
    """Group the sequences with these numbers of hits by their adjacent pairs and end days.

    Gives each group's number of hits, the log of its size and its independence statistic.
    """
    likely_pairs = _likely_counts(counts.min() ** 2 / days, counts.max() ** 2 / days)
    grid = np.meshgrid(counts, likely_pairs, [0, 1], [0, 1])
    hits, pairs, first, last = (axis.ravel() for axis in grid)
    hit_runs = hits - pairs
    calm_runs = hit_runs + 1 - first - last
    possible = (hit_runs >= 1) & (calm_runs >= 1) & (calm_runs <= days - hits)
    hits, pairs, first, last, calm_runs = (
        axis[possible] for axis in (hits, pairs, first, last, calm_runs)
    )
    log_ways = _log_choose(hits - 1, pairs) + _log_choose(days - hits - 1, calm_runs - 1)
    return hits, log_ways, independence_ratio(days - 1, hits - last, hits - first, pairs)


def _likely_counts(lowest_mean: float, highest_mean: float) -> Ints:
    """The values that hold all but 1e-12 of a count whose variance is at most its mean."""
    reach = 7.5 * np.sqrt(highest_mean) + 10
    return np.arange(max(0, int(lowest_mean - reach)), int(highest_mean + reach) + 1)


def coverage_ratio(hits: Counts, days: int, alpha: float) -> Floats:
    """Kupiec's statistic."""
    gain = _best_log_likelihood(hits, days) - _log_sequence(hits, days, alpha)
    return _twice(gain)


def independence_ratio(transitions: int, from_hit: Counts, to_hit: Counts, pairs: Counts) -> Floats:
    """Christoffersen's statistic, from the transitions that start on a hit, end on one, or both."""
    gain = (
        _best_log_likelihood(pairs, from_hit)
        + _best_log_likelihood(to_hit - pairs, transitions - from_hit)
        - _best_log_likelihood(to_hit, transitions)
    )
    return _twice(gain)


def _twice(gain: Floats) -> Floats:
    """A likelihood ratio statistic, with rounding error around zero removed."""
    return np.where(gain > 1e-10, 2 * gain, 0.0)


def _best_log_likelihood(hits: Counts, days: Counts) -> Floats:
    rate = hits / np.maximum(days, 1)
    return xlogy(hits, rate) + xlogy(days - hits, 1 - rate)


def _log_sequence(hits: Counts, days: int, alpha: float) -> Floats:
    return hits * np.log(alpha) + (days - hits) * np.log1p(-alpha)


def _log_choose(total: Counts, chosen: Counts) -> Floats:
    table = _log_factorials(int(np.max(total, initial=0)).bit_length())
    return np.asarray(table[total] - table[chosen] - table[total - chosen])


@lru_cache(maxsize=32)
def _log_factorials(bits: int) -> Floats:
    return gammaln(np.arange(2**bits) + 1)


def _tail(chance: Floats, statistics: Floats, observed: float) -> float:
    return min(1.0, float(chance[at_least(statistics, observed)].sum()))
