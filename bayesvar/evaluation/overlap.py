"""Kupiec's and Christoffersen's tests for returns that overlap.

A day's 10-day return shares nine days with the next, so even a correct VaR has its hits in
clusters. Only hits a whole horizon apart are independent. The statistics have no chi-squared or
exact distribution, so both columns of each test hold a Monte Carlo p-value.
"""

import numpy as np

from bayesvar.evaluation.coverage import coverage_ratio, independence_ratio
from bayesvar.evaluation.losses import Bools, Floats, Statistics, Undefined, require_both_outcomes
from bayesvar.evaluation.monte_carlo import Sequences, monte_carlo_p, simulate


def overlapping_kupiec(hit: Bools, alpha: float, horizon: int, seed: int) -> Statistics:
    """Test that the share of hits is alpha."""
    days = hit.size
    simulated = simulate(
        lambda hits: coverage_ratio(hits.counts, days, alpha), days, alpha, horizon, seed
    )
    return _tested("uc", float(coverage_ratio(int(hit.sum()), days, alpha)), simulated)


def overlapping_christoffersen(hit: Bools, alpha: float, horizon: int, seed: int) -> Statistics:
    """Test that a hit is no likelier `horizon` days after a hit (ind), and coverage too (cc)."""
    require_both_outcomes(hit)
    days = hit.size
    if days < 2 * horizon:
        raise Undefined(f"this horizon needs at least {2 * horizon} days")

    def ratios(hits: Sequences) -> Floats:
        (later, pairs), (_, earlier) = hits.coincidences((0, horizon)).astype(np.int64)
        ind = independence_ratio(days - horizon, earlier, later, pairs)
        cc = coverage_ratio(hits.counts, days, alpha) + ind
        return np.where(hits.counts > 0, [ind, cc], np.nan)

    day = np.flatnonzero(hit)
    (ind,), (cc,) = ratios(Sequences(np.array([day.size]), day, np.zeros(day.size), days))
    simulated = simulate(ratios, days, alpha, horizon, seed)
    return _tested("ind", ind, simulated[0]) | _tested("cc", cc, simulated[1])


def _tested(name: str, statistic: float, simulated: Floats) -> Statistics:
    p = monte_carlo_p(statistic, simulated)
    return {name: statistic, f"{name}_p": p, f"{name}_p_exact": p}
