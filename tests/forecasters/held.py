"""A stand-in for the samplers and searches, which take seconds to compile for each recursion."""

import jax
import numpy as np

from bayesvar.engine.program import program
from bayesvar.inference.method import RefitEachWindow, Solutions
from bayesvar.inference.posterior import evaluate

ROUNDS, TRIED, KEPT = 25, 256, 32
CHAINS, DRAWS = 2, 8
WIDENING = 2  # of the kept draws' covariance, so that the search does not stall


@program
def log_density(model, params, days, target):
    return evaluate(model, params, days, target).log_density


class Held(RefitEachWindow):
    """Finds good coefficients once for each model and level, and gives them to every later fit.

    They are standardised, so all else that a fit does is as it would be: units, paths, ES,
    backtests, updates and saving. The search is the cross-entropy method on the model's own
    posterior density, starting from its prior, and so needs to be told nothing of a new model.
    """

    def __init__(self):
        self._found = {}

    def batch_size(self, problem):
        return 1

    async def solve(self, problem, windows):
        key = problem.model, problem.alpha
        if key not in self._found:
            self._found[key] = best_draws(problem, windows)
        chains = np.stack([self._found[key]] * CHAINS, axis=1)
        return Solutions(chains[None], np.ones(1, bool), {})

    def diagnose(self, problem, solutions):
        return {}, []


def best_draws(problem, windows):
    model, random = problem.model, np.random.default_rng(0)
    target = jax.tree.map(lambda x: x[0], problem.targets(windows, 1, 1))
    mean, sd = np.array([(p.mean, p.sd) for p in model.parameters]).T
    covariance, kept = np.diag(sd**2), np.empty((0, len(mean)))
    for _ in range(ROUNDS):
        new = random.multivariate_normal(mean, covariance, TRIED - len(kept))
        tried = np.vstack([kept, new]).astype(np.float32)
        density = np.asarray(log_density(model, tried.T.copy(), problem.days, target))
        kept = tried[np.argsort(-density)[: min(KEPT, np.isfinite(density).sum())]]
        if len(kept) == KEPT:
            mean, covariance = kept.mean(axis=0), WIDENING * np.atleast_2d(np.cov(kept.T))
    assert len(kept) == KEPT, f"The prior of {model.name} hardly reaches valid coefficients."
    return kept[:DRAWS].T
