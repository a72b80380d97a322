"""Adaptive importance sampling: population Monte Carlo (Cappe et al., 2008).

A calibrated posterior is smooth and has one mode, so a few wide sweeps find it. Each round fits a
mixture to the weighted particles, draws new ones from it and weights them. The last two rounds
are pooled and resampled to equal weights. The populations adapt apart, with their own random
numbers, so that R-hat between them is a real check; they share only the likelihood's power.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.rows import select, when
from bayesvar.inference.calibration import pilot_power
from bayesvar.inference.posterior import Evaluation, Target, evaluate, evaluated
from bayesvar.inference.priors import draw_prior, supported
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc.proposal import fit_for_importance, uniforms_needed
from bayesvar.inference.smc.weights import (
    next_temperature,
    normalise,
    pareto_k,
    relative_ess,
    reweighted,
    systematic,
)
from bayesvar.models.base import Array, Day, Model

# Relative effective sample sizes, each of the worst population. Particles are drawn anew below the
# first. Below the second they start again from the prior, since a crash can move the posterior to
# where none of them is.
RENEW_BELOW, RESTART_BELOW = 0.6, 0.03
# A round's weights are raised to whatever power keeps this much for fitting the next mixture.
FITTING_ESS = 0.08
# What a round needs to serve as the pilot for calibration, and what two need together to be final.
PILOT_ESS, FINAL_ESS = 0.15, 0.7
# Particles that new days have only worn down stand in for the first of those two rounds. They hold
# copies, so they count for this share of their effective size.
WORN_ESS, WORN_WORTH = 0.45, 0.6
# Beyond this shape of the weights' tail, averages over them are unreliable (Vehtari et al., 2024).
MAX_PARETO_K = 0.7
# Independent populations of a few hundred effective draws give about 1.003.
MAX_RHAT = 1.02
MAX_ROUNDS = 14
# A recursion's first mixture has this share of the prior's width, since most of that is unstable.
START_WIDTH = 1 / 3
PILOT_DRAWS = 256


class Cloud(NamedTuple):
    """Weighted particles; every array ends in the axes (population, particle)."""

    params: Array
    log_weights: Array
    evaluation: Evaluation

    def relative_ess(self) -> Array:
        return jax.vmap(relative_ess)(self.log_weights)

    def weighted_for(self, evaluation: Evaluation) -> "Cloud":
        """The same particles under the target of a new evaluation."""
        densities = evaluation.log_density, self.evaluation.log_density
        log_weights = jax.vmap(reweighted)(self.log_weights, *densities)
        return Cloud(self.params, log_weights, evaluation)


class Sampler(NamedTuple):
    """The particles, the posterior that they represent, and a record of the work."""

    cloud: Cloud
    target: Target
    keys: Array  # (population, 2): of each one's `RngCounter`
    pareto_k: Array  # of the weights that the particles were last resampled by
    rounds: Array
    starts: Array  # from the prior


def renew(
    model: Model, sampler: Sampler, days: Day, calibrate: Array, reference: Array
) -> tuple[Sampler, Array]:
    """Set the power if asked to `calibrate`, and draw new particles if their weights are uneven.

    `reference` is `calibration.reference_power`. Also returns whether the checks were passed; if
    not, the particles are of no use.
    """

    class Loop(NamedTuple):
        sampler: Sampler
        earlier: Cloud  # the round before
        worth: Array  # its relative ESS in each population
        rounds: Array
        calibrate: Array
        passed: Array

    def calibrated(loop: Loop) -> Loop:
        cloud, target = loop.sampler.cloud, loop.sampler.target
        few = jax.tree.map(lambda x: x[..., : max(PILOT_DRAWS // x.shape[-2], 1)], cloud)
        weights = jax.vmap(normalise)(few.log_weights) / len(few.log_weights)
        power = pilot_power(model, few.params, weights, days, target, reference)
        target = target._replace(power=power)
        cloud = cloud.weighted_for(evaluated(model, cloud.params, *cloud.evaluation[:2], target))
        enough = (loop.rounds == 0) & (cloud.relative_ess().min() >= RENEW_BELOW)
        sampler = loop.sampler._replace(cloud=cloud, target=target)
        return loop._replace(sampler=sampler, calibrate=jnp.bool(False), passed=enough)

    def drawn(loop: Loop) -> Loop:
        earlier, restart = loop.sampler.cloud, lost & (loop.rounds == 0)
        origin = _near_prior(model, earlier.log_weights.shape, loop.sampler.target)
        params, log_weights = select(restart, origin, (earlier.params, earlier.log_weights))
        sampler = _next_round(model, loop.sampler, params, log_weights, days)
        worth = earlier.relative_ess()
        worth *= jnp.where(loop.rounds > 0, 1, WORN_WORTH * (worth.min() >= WORN_ESS).astype("f"))
        enough = (worth.min() > 0) & ((worth + sampler.cloud.relative_ess()).min() >= FINAL_ESS)
        after = Loop(sampler, earlier, worth, loop.rounds + 1, loop.calibrate, no)
        return when(enough & ~loop.calibrate, checked, after)

    def checked(loop: Loop) -> Loop:
        pooled, weights = _pooled(loop.earlier, loop.worth, loop.sampler.cloud)
        k = pareto_k(weights.ravel())
        passed = (k < MAX_PARETO_K) & (_rhat(pooled.params, weights) < MAX_RHAT)
        chosen = jax.vmap(lambda w: systematic(w, 0.5, len(w) // 2))(weights)
        even = jax.tree.map(lambda x: _taken(x, chosen), pooled)
        even = even._replace(log_weights=jnp.zeros_like(even.log_weights))
        cloud = select(passed, even, loop.sampler.cloud)
        return loop._replace(sampler=loop.sampler._replace(cloud=cloud, pareto_k=k), passed=passed)

    def one_round(loop: Loop) -> Loop:
        if model.is_working:
            ready = loop.sampler.cloud.relative_ess().min() >= PILOT_ESS
            loop = when(unfinished(loop) & loop.calibrate & ready, calibrated, loop)
        return when(unfinished(loop), drawn, loop)

    def unfinished(loop: Loop) -> Array:
        alive = (loop.rounds == 0) | (loop.sampler.cloud.relative_ess().min() > 0)
        return ~loop.passed & alive & (loop.rounds < MAX_ROUNDS)

    ess, no = sampler.cloud.relative_ess(), jnp.bool(False)
    lost, calibrate = ess.min() < RESTART_BELOW, calibrate & model.is_working
    sampler = sampler._replace(starts=sampler.starts + lost)
    even = (ess.min() >= RENEW_BELOW) & ~calibrate
    first = Loop(sampler, sampler.cloud, ess, jnp.int32(0), calibrate, even)
    last = lax.while_loop(unfinished, one_round, first)
    return last.sampler, last.passed


def _next_round(
    model: Model, sampler: Sampler, params: Array, log_weights: Array, days: Day
) -> Sampler:
    """Draw from the mixtures that fit these particles, and weight the draws for the target."""
    size, _, count = params.shape
    # A Latin hypercube, shifted at random for each round, is far cheaper than new random numbers.
    strata = np.tile(np.arange(count, dtype=np.float32) / count, (uniforms_needed(size), 1))
    hypercube = np.random.default_rng(0).permuted(strata, axis=1)

    def propose(key: Array, params: Array, log_weights: Array) -> tuple[Array, Array, Array]:
        keep = jnp.minimum(FITTING_ESS / jnp.isfinite(log_weights).mean(dtype=np.float32), 0.9)
        power = next_temperature(jnp.zeros_like(log_weights), log_weights, np.float32(1), keep)
        mixture = fit_for_importance(params, normalise(power * log_weights))
        counter, shift = RngCounter(key).uniforms(len(hypercube), 1)
        uniforms = hypercube + shift
        draws = mixture.draw(jnp.clip(uniforms - jnp.floor(uniforms), 2.0**-24, 1 - 2.0**-23))
        return counter.key, draws, mixture.log_density(draws)

    keys, draws, log_proposal = jax.vmap(propose, (0, 1, 0), (0, 1, 0))(
        sampler.keys, params, log_weights
    )
    evaluation = evaluate(model, draws, days, sampler.target)
    even = jnp.zeros_like(log_proposal)
    log_weights = jax.vmap(reweighted)(even, evaluation.log_density, log_proposal)
    cloud = Cloud(draws, log_weights, evaluation)
    return sampler._replace(cloud=cloud, keys=keys, rounds=sampler.rounds + 1)


def _near_prior(model: Model, shape: tuple[int, int], target: Target) -> tuple[Array, Array]:
    """Particles and log weights for the first mixture to be fitted to."""
    width = START_WIDTH if model.hints.recursive else 1.0
    if all(p.user_prior is None for p in model.parameters):  # no random generator to compile
        noise = np.random.default_rng(1).standard_normal((len(model.parameters), shape[1]), "f")
        pairs = zip(model.parameters, width * noise, strict=True)
        params = jnp.stack([(p.mean + p.sd * z) * target.scale**p.units for p, z in pairs])
    else:
        counter = RngCounter.seeded(0)
        params = draw_prior(model, counter, shape[1], target.scale, target.unit)[1]
        centre = jnp.median(params, axis=1, keepdims=True)
        params = centre + width * (params - centre)
    params = jnp.broadcast_to(params[:, None], (len(params), *shape))
    return params, jnp.where(supported(model, params), np.float32(0), -jnp.inf)


def _pooled(one: Cloud, worth: Array, other: Cloud) -> tuple[Cloud, Array]:
    """Two rounds as one, each counting by its effective size, and their normalised weights."""
    pairs = (one, worth), (other, other.relative_ess())
    parts = [jax.vmap(normalise)(cloud.log_weights) * size[:, None] for cloud, size in pairs]
    weights = jnp.concatenate(parts, axis=1)
    both = jax.tree.map(lambda *xs: jnp.concatenate(xs, axis=-1), one, other)
    return both, weights / weights.sum(axis=1, keepdims=True)


def _taken(values: Array, chosen: Array) -> Array:
    index = jnp.broadcast_to(chosen, (*values.shape[:-1], chosen.shape[-1]))
    return jnp.take_along_axis(values, index, axis=-1, mode="promise_in_bounds")


def _rhat(params: Array, weights: Array) -> Array:
    """The largest R-hat between the populations, over the parameters."""
    means = (params * weights[None]).sum(axis=2)
    within = ((params - means[..., None]) ** 2 * weights[None]).sum(axis=2).mean(axis=1)
    return jnp.sqrt(1 + (means.var(axis=1, ddof=1) / within).max())
