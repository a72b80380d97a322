"""Christoffersen and Pelletier's (2004) test that the waits between hits have no memory."""

from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from bayesvar.evaluation.losses import (
    Bools,
    Floats,
    Ints,
    Statistics,
    Undefined,
    require_both_outcomes,
)
from bayesvar.evaluation.monte_carlo import batch_sizes, monte_carlo_p, shuffled_hits

MAX_SHAPE = 10.0  # equal waits have no finite estimate; vartests stops here too
MAX_STEPS = 50  # Newton's method takes about three


def duration_test(hit: Bools, seed: int, horizon: int = 1) -> Statistics:
    """Test exponential waits against Weibull ones, whose shape is under 1 if hits cluster.

    The Monte Carlo p-value shuffles the hits over the days, so it holds at any hit rate.
    """
    if horizon > 1 and not hit.all():
        hit = _without_overlap(hit, horizon)
    days, hits = hit.size, int(hit.sum())
    if hits == 1:
        one = "one hit" if horizon == 1 else "one cluster of hits"
        raise Undefined(f"{one} leaves no wait to measure")
    require_both_outcomes(hit)
    (statistic,), (shape,) = weibull_ratio(np.flatnonzero(hit)[None, :], days)
    p = monte_carlo_p(statistic, _shuffled_ratios(days, hits, seed))
    return {
        "duration": statistic,
        "duration_p": chdtrc(1, statistic) if horizon == 1 else p,
        "duration_p_mc": p,
        "duration_shape": shape,
    }


def _without_overlap(hit: Bools, horizon: int) -> Bools:
    """Drop the days whose return overlaps that of a hit, so that each wait starts afresh."""
    kept = np.ones(hit.size, bool)
    for day in np.flatnonzero(hit):
        if kept[day]:
            kept[day + 1 : day + horizon] = False
    return hit[kept]


@lru_cache(maxsize=256)
def _shuffled_ratios(days: int, hits: int, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    batches = (shuffled_hits(rng, draws, days, hits) for draws in batch_sizes(days))
    return np.concatenate([weibull_ratio(positions, days)[0] for positions in batches])


def weibull_ratio(positions: Ints, days: int) -> tuple[Floats, Floats]:
    """The likelihood ratio statistic and the Weibull shape for positions (draw, hit).

    The waits before the first hit and after the last are censored. With the scale profiled
    out, the log-likelihood per complete wait is, up to a constant and concave in the shape b,
    log b + b mean(log complete waits) - log sum(waits ** b).
    """
    draws, hits = positions.shape
    waits = np.empty((hits + 1, draws))
    waits[0] = (positions[:, 0] + 1) * (positions[:, 0] > 0)
    waits[1:-1], waits[-1] = np.diff(positions).T, days - 1 - positions[:, -1]
    longest = waits.max(axis=0)
    waits /= longest  # so that no power overflows
    exists = waits[[0, -1]] > 0
    total = waits.sum(axis=0)
    waits[[0, -1]] += ~exists
    logs = np.log(waits, out=waits)
    centre = logs[1:-1].mean(axis=0)

    # The statistic is flat at its maximum, so single precision places that well enough.
    rough = draws > 1
    shape = _best_shape(logs.astype(np.float32) if rough else logs, exists, centre)
    gain = np.log(shape) + (shape - 1) * centre
    gain -= np.log(_powers(logs, exists, shape).sum(axis=0) / total)
    return np.maximum(2 * (hits - 1) * gain, 0), shape


def _best_shape(logs: Floats, exists: Bools, centre: Floats) -> Floats:
    """Newton's method in log b on b * mean = 1, where the mean weights logs by waits ** b."""
    shape, rows = np.ones(len(centre)), np.arange(len(centre))
    tolerance = 1e-3 if logs.dtype == np.float32 else 1e-6  # the error left is about its square
    for _ in range(MAX_STEPS):
        b = shape[rows]
        powers = _powers(logs, exists, b)
        total = powers.sum(axis=0)
        powers *= logs
        mean = powers.sum(axis=0) / total
        variance = np.einsum("ij,ij->j", powers, logs) / total - mean**2
        mean = mean - centre[rows]
        change = (1 - b * mean) / np.maximum(b * mean + b**2 * variance, 1e-12)
        shape[rows] = np.minimum(b * np.exp(np.clip(change, -0.7, 0.7)), MAX_SHAPE)
        moving = np.abs(shape[rows] - b) > tolerance * b
        if not moving.any():
            break
        if moving.mean() < 0.5:
            rows, logs, exists = rows[moving], logs[:, moving], exists[:, moving]
    return shape


def _powers(logs: Floats, exists: Bools, shape: Floats) -> Floats:
    """waits ** shape as (wait, draw), with zero for a first or last wait that does not exist."""
    powers = shape.astype(logs.dtype) * logs
    np.exp(powers, out=powers)
    powers[[0, -1]] *= exists
    return powers
