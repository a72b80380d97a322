"""Independent repeats of a fit whose forecast is so uncertain that one run leaves it noisy.

Just after a crash the interval can be wider than VaR itself. The repeats add to the forecast's
draws alone, so the posterior and the sampler's state keep their shape.
"""

from dataclasses import replace

import numpy as np

from bayesvar.inference.problem import Problem
from bayesvar.inference.smc.state import is_calibrated
from bayesvar.inference.summary import DailyDraws, interval

# The Monte Carlo error of a 5% quantile, over the standard deviation, times the root of the draws:
# 2.1 for independent normal draws, and about half of them are effective.
QUANTILE_ERROR = 3.0
# Relative errors of the interval's lower end: the one that is repeated for, and the aim.
NOISY, WANTED, MAX_RUNS = 0.017, 0.01, 16
# A forecast whose standard deviation is under this share of it needs no closer look.
NARROW = 0.2


def runs_needed(problem: Problem, tomorrow: DailyDraws) -> int:
    """The first run included. A user who has set `draws` gets just those."""
    if not (
        is_calibrated(problem) and problem.model.hints.unimodal and problem.settings.draws is None
    ):
        return 1
    values, weights = tomorrow.outputs[:, :, 0], tomorrow.weights
    live = values[weights > 0]
    if not (len(live) and live.std() > NARROW * live.mean() > 0):
        return 1
    low = abs(interval(values, weights, 0.9)[0, 0]) + 1e-9
    error = QUANTILE_ERROR * live.std() / np.sqrt(len(live)) / low
    return int(min(np.ceil((error / WANTED) ** 2), MAX_RUNS)) if error > NOISY else 1


def with_seed(problem: Problem, run: int) -> Problem:
    seed = np.random.SeedSequence(problem.settings.seed, spawn_key=(run,)).generate_state(1)[0]
    return replace(problem, settings=replace(problem.settings, seed=int(seed)))
