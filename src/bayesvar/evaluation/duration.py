"""Christoffersen and Pelletier's test that the waits between hits have no memory."""

import numpy as np
from scipy.special import chdtrc

from bayesvar.evaluation.losses import (
    Bools,
    Figures,
    Floats,
    Ints,
    Undefined,
    require_both_outcomes,
)
from bayesvar.evaluation.monte_carlo import monte_carlo_p, shuffled_hits

LARGEST_SHAPE = 10.0  # equal waits have no finite estimate; vartests stops here too
MAX_STEPS = 50  # Newton's method takes about five


def duration_test(hit: Bools, seed: int) -> Figures:
    """Compare a Weibull law for the waits with the exponential; a shape under 1 is clustering.

    The Monte Carlo p-value shuffles the hits over the days, so it holds at any hit rate.
    """
    days, hits = hit.size, int(hit.sum())
    if hits == 1:
        raise Undefined("one hit leaves no wait to measure")
    require_both_outcomes(hit)
    (statistic,), (shape,) = weibull_ratio(np.flatnonzero(hit)[None, :], days)

    def simulate(rng: np.random.Generator, draws: int) -> Floats:
        return weibull_ratio(shuffled_hits(rng, draws, days, hits), days)[0]

    return {
        "duration": statistic,
        "duration_p": chdtrc(1, statistic),
        "duration_p_mc": monte_carlo_p(statistic, simulate, days, seed),
        "duration_shape": shape,
    }


def weibull_ratio(positions: Ints, days: int) -> tuple[Floats, Floats]:
    """The likelihood ratio statistic and the Weibull shape for positions (draw, hit).

    The waits before the first hit and after the last are censored. With the scale profiled
    out, the log-likelihood per complete wait is, up to a constant and concave in b,
    log b + b mean(log complete waits) - log sum(waits ** b).
    """
    waits = np.diff(positions, axis=1, prepend=-1, append=days - 1)
    exists = waits > 0
    exists[:, 0] = positions[:, 0] > 0
    logs = np.log(np.maximum(waits, 1))
    logs -= logs[:, 1:-1].mean(axis=1, keepdims=True)  # removes the middle term

    shape = np.ones(len(positions))
    profile = np.empty(len(positions))
    rows = np.arange(len(positions))
    for step in range(MAX_STEPS):
        b = shape[rows]
        powers = np.exp(b[:, None] * logs) * exists
        total = powers.sum(axis=1)
        profile[rows] = np.log(b / total)
        if step == 0:
            exponential = profile.copy()
        mean = np.einsum("ij,ij->i", powers, logs) / total
        variance = np.einsum("ij,ij,ij->i", powers, logs, logs) / total - mean**2
        # Newton's method in log b, on b * mean = 1, whose left side rises with b.
        change = (1 - b * mean) / np.maximum(b * mean + b**2 * variance, 1e-12)
        shape[rows] = np.minimum(b * np.exp(np.clip(change, -0.7, 0.7)), LARGEST_SHAPE)
        moving = np.abs(shape[rows] - b) > 1e-6 * b
        if not moving.any():
            break
        if not moving.all():
            rows, logs, exists = rows[moving], logs[moving], exists[moving]
    complete = positions.shape[1] - 1
    return np.maximum(2 * complete * (profile - exponential), 0), shape
