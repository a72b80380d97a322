"""Empirical Bayes for `har`: each market's coefficients are a draw from one normal distribution.

Every market is fitted under a wide prior. Dividing that prior out of the posterior leaves a normal
likeness of the market's likelihood, and from those EM finds the mean and the standard deviations
across markets (as in a random-effects meta-analysis).
"""

from collections.abc import Sequence
from functools import partial
from statistics import NormalDist

import numpy as np

from bayesvar.engine.batch import run_each
from bayesvar.engine.devices import current
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Settings, Tick
from bayesvar.forecasters.har.forecaster import INNER
from bayesvar.forecasters.har.standardised import History, Standardised
from bayesvar.inference.learnt_prior import Belief

ALPHAS = (0.001, 0.01, 0.05, 0.1)
# The fits' prior over the starting one, in width: enough that the data show in the posterior.
WIDENING = 2.0
# The starting widths count as this many markets, so a small book moves them only part of the way.
START_WORTH = 4
EM_STEPS = 200
# The bounds of what other markets' hits are worth in ES, in a market's own hits.
MIN_WORTH, MAX_WORTH = 5, 100


def learn_beliefs(
    histories: Sequence[History], starts: Sequence[Belief], seed: int, tick: Tick
) -> list[Belief]:
    """The belief at each of `ALPHAS`, from those to start with."""
    found = [
        _learn_level(histories, alpha, start, seed, tick)
        for alpha, start in zip(ALPHAS, starts, strict=True)
    ]
    # Hits at 0.1% are too few to tell the signals' weights, which are straight in the quantile.
    places = [NormalDist().inv_cdf(alpha) for alpha in ALPHAS]
    means = np.array([belief.mean for belief in found])
    means[:, 1:] = np.vander(places, 2) @ np.polyfit(places, means[:, 1:], 1, w=np.sqrt(ALPHAS))
    beliefs = [belief._replace(mean=mean) for belief, mean in zip(found, means, strict=True)]
    return [belief._replace(shortfall=_shortfall(histories, belief)) for belief in beliefs]


def _learn_level(
    histories: Sequence[History], alpha: float, start: Belief, seed: int, tick: Tick
) -> Belief:
    wide = start._replace(sd=WIDENING * start.sd)
    fitted = run_each(
        partial(_likelihood, wide, alpha, seed, tick), histories, current().plan.tasks
    )
    sound = [likelihood for likelihood in fitted if likelihood is not None]
    if 2 * len(sound) <= len(fitted):
        raise InputError(
            f"Only {len(sound)} of {len(fitted)} fits at alpha={alpha:g} passed their checks. "
            "Look at the markets with bayesvar.fit(y, 'har'), and leave out those that fail."
        )
    precisions, shifts = map(np.array, zip(*sound, strict=True))
    mean, sd = pooled(precisions, shifts, 1 / WIDENING)
    return start._replace(mean=wide.mean + wide.sd * mean, sd=wide.sd * sd)


async def _likelihood(
    belief: Belief, alpha: float, seed: int, tick: Tick, history: History
) -> tuple[np.ndarray, np.ndarray] | None:
    """Its precision P and shift h, as in exp(h'x - x'Px / 2), for x in the belief's widths."""
    sample = Standardised(history, belief).sample
    estimate = await INNER.fit_async(sample, alpha, Settings("smc", seed=seed))
    tick(1)
    if estimate.problems or estimate.draws is None:
        return None
    draws = estimate.draws.reshape(len(belief.mean), -1)
    values, axes = np.linalg.eigh(np.linalg.inv(np.cov(draws)))
    precision = (axes * np.maximum(values - 1, 0)) @ axes.T
    return precision, (precision + np.eye(len(draws))) @ draws.mean(axis=1)


def pooled(
    precisions: np.ndarray, shifts: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviations across markets, from a start of zero and `width`."""
    markets, size = shifts.shape
    variance = np.full(size, width**2)
    for _ in range(EM_STEPS):
        covariances = np.linalg.inv(precisions + np.diag(1 / variance))
        # Given the variances the mean has a closed form, which EM would approach only slowly.
        shrunk = covariances / variance[:, None]
        information = (shrunk @ precisions).sum(axis=0) + np.eye(size) / width**2
        mean = np.linalg.solve(information, np.einsum("mij,mj->i", shrunk, shifts))
        own = np.einsum("mij,mj->mi", covariances, shifts + mean / variance)
        squares = ((own - mean) ** 2 + np.diagonal(covariances, axis1=1, axis2=2)).sum(axis=0)
        variance = (squares + START_WORTH * width**2) / (markets + START_WORTH)
    return mean, np.sqrt(variance)


def _shortfall(histories: Sequence[History], belief: Belief) -> np.ndarray:
    """By the method of moments, on the markets' excesses over the belief's VaR."""
    each = [x[x > 0] for x in (Standardised(history, belief).excesses for history in histories)]
    each = [x for x in each if len(x)]
    if len(each) < 2:
        return belief.shortfall
    usual, worth, variation = belief.shortfall
    hits, means = np.array([(len(x), x.mean()) for x in each]).T
    excess = (worth * usual + hits @ means) / (worth + hits.sum())
    within = sum(((x - x.mean()) ** 2).sum() for x in each) + worth * (variation * usual) ** 2
    within /= (hits - 1).sum() + worth
    between = (hits @ (means - excess) ** 2 - (len(hits) - 1) * within) / hits.sum()
    between = len(hits) * max(between, 0) + START_WORTH * within / worth
    worth = np.clip(within / between * (len(hits) + START_WORTH), MIN_WORTH, MAX_WORTH)
    return np.array([excess, worth, np.sqrt(within) / excess])
