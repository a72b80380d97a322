"""Kupiec's and Christoffersen's likelihood ratio tests, as in section 8.1 of Liu (2006).

All three depend on a sequence only through a few counts, so their finite-sample laws are
sums over those counts and need no simulation.
"""

import numpy as np
from scipy.special import chdtrc, gammaln, xlogy

from bayesvar.evaluation.losses import (
    Bools,
    Figures,
    Floats,
    Ints,
    Undefined,
    at_least,
    require_both_outcomes,
)

Counts = Ints | int
COUNTS_AT_ONCE = 64  # bounds the memory when there are thousands of hits


def kupiec(hit: Bools, alpha: float) -> Figures:
    """Test that the share of hits is alpha."""
    days = hit.size
    counts = np.arange(days + 1)
    statistics = _coverage_ratio(counts, days, alpha)
    uc = float(statistics[hit.sum()])
    chance = _binomial(counts, days, alpha)
    return {"uc": uc, "uc_p": chdtrc(1, uc), "uc_p_exact": _tail(chance, statistics, uc)}


def christoffersen(hit: Bools, alpha: float) -> Figures:
    """Test that a hit is no likelier after a hit (ind), and that together with coverage (cc).

    The exact p-value of `ind` is given the number of hits, so it holds at any hit rate.
    """
    require_both_outcomes(hit)
    if hit[:-1].all() or not hit[:-1].any():
        raise Undefined(f"only the last day is {'a hit' if hit[-1] else 'free of a hit'}")
    days, hits = hit.size, int(hit.sum())
    pairs = int(np.sum(hit[1:] & hit[:-1]))
    ind = float(_independence_ratio(days, hits, pairs, int(hit[0]), int(hit[-1])))
    cc = float(_coverage_ratio(hits, days, alpha)) + ind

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


def _joint_tail(days: int, alpha: float, cc: float) -> float:
    """The chance that a correct model's conditional coverage statistic reaches `cc`."""
    every = np.arange(days + 1)
    uc = _coverage_ratio(every, days, alpha)
    tail = _tail(_binomial(every, days, alpha), uc, cc)
    # The order of the hits matters only where their number falls short of `cc` by itself.
    undecided = every[~at_least(uc, cc) & (every > 0) & (every < days)]
    undecided = np.intersect1d(undecided, _likely_counts(days * alpha, days * alpha))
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
    return hits, log_ways, _independence_ratio(days, hits, pairs, first, last)


def _likely_counts(lowest_mean: float, highest_mean: float) -> Ints:
    """The values that hold all but 1e-12 of a count whose variance is at most its mean."""
    reach = 7.5 * np.sqrt(highest_mean) + 10
    return np.arange(max(0, int(lowest_mean - reach)), int(highest_mean + reach) + 1)


def _coverage_ratio(hits: Counts, days: int, alpha: float) -> Floats:
    gain = _best_log_likelihood(hits, days) - _log_sequence(hits, days, alpha)
    return _twice(gain)


def _independence_ratio(
    days: int, hits: Counts, pairs: Counts, first: Counts, last: Counts
) -> Floats:
    """`pairs` counts the hits that follow a hit; `first` and `last` are 1 for a hit there."""
    after_hit, later_hits = hits - last, hits - first
    gain = (
        _best_log_likelihood(pairs, after_hit)
        + _best_log_likelihood(later_hits - pairs, days - 1 - after_hit)
        - _best_log_likelihood(later_hits, days - 1)
    )
    return _twice(gain)


def _twice(gain: Floats) -> Floats:
    """A likelihood ratio statistic, with rounding error around zero removed."""
    return np.where(gain > 1e-10, 2 * gain, 0.0)


def _best_log_likelihood(hits: Counts, days: Counts) -> Floats:
    rate = hits / np.maximum(days, 1)
    return xlogy(hits, rate) + xlogy(days - hits, 1 - rate)


def _binomial(hits: Ints, days: int, alpha: float) -> Floats:
    return np.exp(_log_choose(days, hits) + _log_sequence(hits, days, alpha))


def _log_sequence(hits: Counts, days: int, alpha: float) -> Floats:
    return hits * np.log(alpha) + (days - hits) * np.log1p(-alpha)


def _log_choose(total: Counts, chosen: Counts) -> Floats:
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1)


def _tail(chance: Floats, statistics: Floats, observed: float) -> float:
    return min(1.0, float(chance[at_least(statistics, observed)].sum()))
