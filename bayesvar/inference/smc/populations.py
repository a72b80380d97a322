"""A population of weighted particles, and the host's work on several: draws, ESS and a merger."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from bayesvar.engine.scan import first_state
from bayesvar.inference.posterior import Evaluation, Target
from bayesvar.inference.rng import RngCounter
from bayesvar.models.base import Array, Model, State

# A mode can gain weight where no particle is left, and no local move will find it. So under
# tempering a population starts again from the prior after so many steps, or when one day leaves
# less than such a relative ESS. Populations take these in turn: a fresh start can also lose a
# narrow mode, so they must not all make one together.
RESTART_RULES = ((10, 0.01), (14, 0.0), (18, 0.001), (22, 0.0))


class Effort(NamedTuple):
    """Running counts of a population's work."""

    starts: Array  # from the prior
    steps: Array
    moves: Array


class Population(NamedTuple):
    """Weighted particles and the target that they represent. Its fields are in saved files."""

    stream: RngCounter
    target: Target
    params: Array  # (parameter, particle)
    log_weights: Array
    evaluation: Evaluation
    healthy: Array
    steps_since_start: Array
    restart_after: Array  # this and the next are its row of `RESTART_RULES`
    restart_below: Array
    effort: Effort


def empty_population(
    model: Model, particles: int, seed: int, number: int, target: Target
) -> Population:
    """A population with no live particle, which its first target draws from the prior."""
    params = np.zeros((len(model.parameters), particles), np.float32)
    state = jax.tree.map(lambda _: np.zeros(particles, np.float32), state_shape(model))
    after, below = RESTART_RULES[number % len(RESTART_RULES)]
    dead, none = np.full(particles, -np.inf, np.float32), np.int32(0)
    return Population(
        RngCounter.seeded(seed, number),
        target,
        params,
        dead,
        Evaluation(state, -dead, dead),
        np.False_,
        none,
        np.int32(after),
        np.float32(below),
        Effort(none, none, none),
    )


@cache
def state_shape(model: Model) -> State:
    params = np.zeros((len(model.parameters), 1), np.float32)
    return jax.eval_shape(lambda p: first_state(model, model.named(p), 1.0), params)


def equal_draws(populations: Sequence[Population]) -> np.ndarray:
    """Equally weighted draws as (parameter, population, draw); NaN for a dead population."""
    log_weights = np.array([p.log_weights for p in populations])
    dead = ~np.isfinite(log_weights).any(axis=1)
    log_weights[dead] = 0
    everyone = np.concatenate([p.params for p in populations], axis=1)
    draws = everyone.take(_resample(log_weights), axis=1).reshape(-1, *log_weights.shape)
    draws[:, dead] = np.nan
    return np.asarray(draws)


def effective_draws(populations: Sequence[Population]) -> float:
    """Kish's effective sample size, counting the copies of a particle as one heavier particle."""
    log_weights = np.array([p.log_weights for p in populations], float)
    values = np.concatenate([p.params[0] for p in populations])
    with np.errstate(all="ignore"):
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True) * len(populations)
    distinct = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return float(1 / np.sum(np.add.reduceat(weights.ravel(), distinct) ** 2))


def merge_populations(populations: Sequence[Population]) -> tuple[Population, ...]:
    """Give every population particles from all, in proportion to the mass that each has found.

    That mass is estimated as for a normal distribution, from the mean log density and the volume.
    Metropolis moves must follow, to put right what the estimate gets wrong.
    """
    alive = [p for p in populations if _alive(p)]
    if not alive:
        return tuple(populations)
    even = [_take(p, _resample(p.log_weights)) for p in alive]
    masses = np.array(
        [
            evaluation.log_density.mean(dtype=float)
            + np.linalg.slogdet(np.atleast_2d(np.cov(params)) + 1e-14 * np.eye(len(params)))[1] / 2
            for params, evaluation in even
        ]
    )
    size = len(alive[0].log_weights)
    everyone = jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *even)
    chosen = _resample(np.repeat(masses, size), size * len(populations))

    def share(number: int, population: Population) -> Population:
        own = chosen[number :: len(populations)]
        params, evaluation = jax.tree.map(lambda x: np.ascontiguousarray(x[..., own]), everyone)
        return population._replace(
            params=params,
            evaluation=evaluation,
            log_weights=np.zeros(size, np.float32),
            healthy=np.True_,
        )

    return tuple(share(*numbered) for numbered in enumerate(populations))


def _alive(population: Population) -> bool:
    return bool(np.isfinite(population.log_weights).any())


def _take(population: Population, index: np.ndarray) -> tuple:
    return tuple(jax.tree.map(lambda x: x[..., index], (population.params, population.evaluation)))


def _resample(log_weights: np.ndarray, count: int | None = None) -> np.ndarray:
    """Systematic resampling at midpoints, which leaves an even population as it is.

    Several populations, as rows, are each resampled apart, and numbered end to end.
    """
    count = count or log_weights.shape[-1]
    edges = np.exp(log_weights.astype(float) - log_weights.max(-1, keepdims=True)).cumsum(-1)
    # Each particle is taken once for each midpoint that its weight covers.
    passed = (edges * (count / edges[..., -1:]) + 0.5).astype(int)
    passed[..., 1:] -= passed[..., :-1].copy()
    return np.arange(passed.size).repeat(passed.ravel())
