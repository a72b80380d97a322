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
from bayesvar.forecasters.base import Sample, Settings, Tick
from bayesvar.forecasters.har.estimate import fitted, standardised
from bayesvar.forecasters.har.history import History
from bayesvar.forecasters.har.prior import PriorAtLevel
from bayesvar.forecasters.har.recursion import Constants
from bayesvar.forecasters.har.standardised import Standardised

ALPHAS = (0.001, 0.01, 0.05, 0.1)
# The fits' prior over the starting one, in width: enough that the data show in the posterior.
WIDENING = 2.0
# The starting widths count as this many markets, so a small book moves them only part of the way.
START_MARKETS = 4
SMALLEST_VARIANCE = 1e-6  # of a posterior, in any direction, over its prior's
EM_STEPS = 200
DRAWS = 2048  # in each population of a fit, since a covariance needs more than a mean
# The bounds of what other markets' hits are worth in ES, in a market's own hits.
MIN_HITS, MAX_HITS = 5, 100


def learn_priors(
    samples: Sequence[Sample], starts: Sequence[PriorAtLevel], seed: int, tick: Tick
) -> list[PriorAtLevel]:
    """The prior at each of `ALPHAS`, from those to start with."""
    found = [
        _learn_level(samples, alpha, start, seed, tick)
        for alpha, start in zip(ALPHAS, starts, strict=True)
    ]
    # Hits at 0.1% are too few to tell the signals' weights, which are straight in the quantile.
    places = [NormalDist().inv_cdf(alpha) for alpha in ALPHAS]
    means = np.array([prior.mean for prior in found])
    means[:, 1:] = np.vander(places, 2) @ np.polyfit(places, means[:, 1:], 1, w=np.sqrt(ALPHAS))
    priors = [prior._replace(mean=mean) for prior, mean in zip(found, means, strict=True)]
    pairs = zip(priors, ALPHAS, strict=True)
    return [own._replace(shortfall=_shortfall(samples, own, alpha)) for own, alpha in pairs]


async def _unadapted(prior: PriorAtLevel, alpha: float, sample: Sample) -> Standardised:
    """A scale that adapted to the hits would hide how far the prior is from a market."""
    return standardised(await History.of(sample, Constants(prior.mean, alpha, adapts=0.0)), prior)


def _learn_level(
    samples: Sequence[Sample], alpha: float, start: PriorAtLevel, seed: int, tick: Tick
) -> PriorAtLevel:
    wide = start._replace(sd=WIDENING * start.sd)
    each = run_each(partial(_likelihood, wide, alpha, seed, tick), samples, current().plan.tasks)
    sound = [likelihood for likelihood in each if likelihood is not None]
    if 2 * len(sound) <= len(each):
        raise InputError(
            f"Only {len(sound)} of {len(each)} fits at alpha={alpha:g} passed their checks. "
            "Look at the markets with bayesvar.fit(y, 'har'), and leave out those that fail."
        )
    precisions, shifts = map(np.array, zip(*sound, strict=True))
    mean, sd = pooled(precisions, shifts, 1 / WIDENING)
    return start._replace(mean=wide.mean + wide.sd * mean, sd=wide.sd * sd)


async def _likelihood(
    prior: PriorAtLevel, alpha: float, seed: int, tick: Tick, sample: Sample
) -> tuple[np.ndarray, np.ndarray] | None:
    """Its precision P and shift h, as in exp(h'x - x'Px / 2), for x in the prior's widths."""
    view = await _unadapted(prior, alpha, sample)
    estimate = await fitted(view, Settings("smc", seed=seed, draws=DRAWS))
    tick(1)
    if estimate.problems or estimate.draws is None:
        return None
    draws = estimate.draws.reshape(len(prior.mean), -1)
    variances, axes = np.linalg.eigh(np.cov(draws))
    if not variances[0] > SMALLEST_VARIANCE:  # the draws have collapsed
        return None
    precision = (axes * np.maximum(1 / variances - 1, 0)) @ axes.T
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
        variance = (squares + START_MARKETS * width**2) / (markets + START_MARKETS)
    return mean, np.sqrt(variance)


def _shortfall(samples: Sequence[Sample], prior: PriorAtLevel, alpha: float) -> np.ndarray:
    """By the method of moments, on the markets' excesses over the prior's VaR."""

    async def excesses(sample: Sample) -> np.ndarray:
        found = (await _unadapted(prior, alpha, sample)).excesses
        return np.asarray(found[found > 0])

    each = run_each(excesses, samples, current().plan.tasks)
    each = [x for x in each if len(x)]
    if len(each) < 2:
        return prior.shortfall
    usual, borrowed, variation = prior.shortfall
    hits, means = np.array([(len(x), x.mean()) for x in each]).T
    excess = (borrowed * usual + hits @ means) / (borrowed + hits.sum())
    within = sum(((x - x.mean()) ** 2).sum() for x in each) + borrowed * (variation * usual) ** 2
    within /= (hits - 1).sum() + borrowed
    between = (hits @ (means - excess) ** 2 - (len(hits) - 1) * within) / hits.sum()
    between = len(hits) * max(between, 0) + START_MARKETS * within / borrowed
    borrowed = np.clip(within / between * (len(hits) + START_MARKETS), MIN_HITS, MAX_HITS)
    return np.array([excess, borrowed, np.sqrt(within) / excess])
