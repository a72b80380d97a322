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
from bayesvar.inference import calibration
from bayesvar.inference.jeffreys import log_guess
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
# Particles that still have this much after some new days are reused as the first of those two
# rounds. They hold copies, so they count for this share of their effective size.
REUSE_ESS, REUSE_SHARE = 0.45, 0.6
# Beyond this shape of the weights' tail, averages over them are unreliable (Vehtari et al., 2024).
MAX_PARETO_K = 0.7
# Independent populations of a few hundred effective draws give about 1.003.
MAX_RHAT = 1.02
MAX_ROUNDS = 14
# By this round the mixtures have stopped improving. Less will then do, since tempering costs
# ten times as much.
LATE_ROUND, LATE_FINAL_ESS = 7, 0.5
# A recursion's first mixture has this share of the prior's width, since most of that is unstable.
START_WIDTH = 1 / 3
PILOT_DRAWS = 256


class Particles(NamedTuple):
    """Weighted particles; every array ends in the axes (population, particle)."""

    params: Array
    log_weights: Array
    evaluation: Evaluation

    def relative_ess(self) -> Array:
        return jax.vmap(relative_ess)(self.log_weights)

    def weighted_for(self, evaluation: Evaluation) -> "Particles":
        """The same particles under the target of a new evaluation."""
        densities = evaluation.log_density, self.evaluation.log_density
        log_weights = jax.vmap(reweighted)(self.log_weights, *densities)
        return Particles(self.params, log_weights, evaluation)


class ImportanceState(NamedTuple):
    """An `SMCState` as programs take it: the particles, their posterior, and the work so far."""

    particles: Particles
    target: Target
    keys: Array  # (population, 2): of each one's `RngCounter`
    pareto_k: Array  # of the weights that the particles were last resampled by
    rounds: Array
    starts: Array  # from the prior


class _Rounds(NamedTuple):
    """What `renew` carries from round to round."""

    state: ImportanceState
    ess: Array  # the relative ESS of each population of `state`
    earlier: Particles  # the round before
    earlier_ess: Array
    count: Array
    calibrate: Array  # whether the power has yet to be set
    passed: Array


def needs_renewal(model: Model, state: ImportanceState, calibrate: Array) -> Array:
    """Whether `renew` would change anything."""
    return (calibrate & model.is_working) | (state.particles.relative_ess().min() < RENEW_BELOW)


def renew(
    model: Model, state: ImportanceState, days: Day, calibrate: Array, reference: Array
) -> tuple[ImportanceState, Array]:
    """Draw new particles if their weights are uneven.

    Args:
        model: the recursion.
        state: particles that are weighted for its target. Dead ones start from the prior.
        days: the data.
        calibrate: whether to set the target's power anew.
        reference: `calibration.reference_power`.

    Returns:
        The new state, and whether it passed the checks. If not, its particles are of no use.
    """

    def calibrated(loop: _Rounds) -> _Rounds:
        old, target = loop.state.particles, loop.state.target
        few = jax.tree.map(lambda x: x[..., : max(PILOT_DRAWS // x.shape[-2], 1)], old)
        weights = jax.vmap(normalise)(few.log_weights) / len(few.log_weights)
        found = calibration.calibrate(model, few.params, weights, days, target, reference)
        target, known = target._replace(**found._asdict()), old.evaluation
        new = old.weighted_for(evaluated(model, old.params, known.state, known.loss, target))
        state, ess = loop.state._replace(particles=new, target=target), new.relative_ess()
        enough = (loop.count == 0) & (ess.min() >= RENEW_BELOW)
        return loop._replace(state=state, ess=ess, calibrate=no, passed=enough)

    def drawn(loop: _Rounds) -> _Rounds:
        earlier, restart = loop.state.particles, lost & (loop.count == 0)
        origin = _near_prior(model, earlier.log_weights.shape, loop.state.target)
        params, log_weights = select(restart, origin, (earlier.params, earlier.log_weights))
        state = _next_round(model, loop.state, params, log_weights, days)
        reused = REUSE_SHARE * (loop.ess.min() >= REUSE_ESS).astype("f")
        ess, before = state.particles.relative_ess(), loop.ess * jnp.where(loop.count, 1, reused)
        needed = jnp.where(loop.count < LATE_ROUND, FINAL_ESS, LATE_FINAL_ESS)
        enough = (before.min() > 0) & ((before + ess).min() >= needed)
        after = _Rounds(state, ess, earlier, before, loop.count + 1, loop.calibrate, no)
        return when(enough & ~loop.calibrate, _checked, after)

    def one_round(loop: _Rounds) -> _Rounds:
        if model.is_working:
            ready = loop.ess.min() >= PILOT_ESS
            loop = when(unfinished(loop) & loop.calibrate & ready, calibrated, loop)
        return when(unfinished(loop), drawn, loop)

    def unfinished(loop: _Rounds) -> Array:
        alive = (loop.count == 0) | (loop.ess.min() > 0)
        return ~loop.passed & alive & (loop.count < MAX_ROUNDS)

    ess, no = state.particles.relative_ess(), jnp.bool(False)
    lost, calibrate = ess.min() < RESTART_BELOW, calibrate & model.is_working
    state = state._replace(starts=state.starts + lost)
    even = (ess.min() >= RENEW_BELOW) & ~calibrate
    first = _Rounds(state, ess, state.particles, ess, jnp.int32(0), calibrate, even)
    last = lax.while_loop(unfinished, one_round, first)
    return last.state, last.passed


def _checked(loop: _Rounds) -> _Rounds:
    """Pool the last two rounds, and resample them to equal weights if they pass the checks."""
    rounds = (loop.earlier, loop.earlier_ess), (loop.state.particles, loop.ess)
    # Each round counts by its effective size.
    parts = [jax.vmap(normalise)(each.log_weights) * ess[:, None] for each, ess in rounds]
    weights = jnp.concatenate(parts, axis=1) / (loop.earlier_ess + loop.ess)[:, None]
    pooled = jax.tree.map(lambda *xs: jnp.concatenate(xs, -1), loop.earlier, loop.state.particles)
    k = pareto_k(weights.ravel())
    passed = (k < MAX_PARETO_K) & (_rhat(pooled.params, weights) < MAX_RHAT)
    chosen = jax.vmap(lambda w: systematic(w, 0.5, len(w) // 2))(weights)
    even = jax.tree.map(lambda x: _taken(x, chosen), pooled)
    even = even._replace(log_weights=jnp.zeros_like(even.log_weights))
    particles = select(passed, even, loop.state.particles)
    return loop._replace(state=loop.state._replace(particles=particles, pareto_k=k), passed=passed)


def _next_round(
    model: Model, state: ImportanceState, params: Array, log_weights: Array, days: Day
) -> ImportanceState:
    """Draw from the mixtures that fit these particles, and weight the draws for the target."""
    size, _, count = params.shape
    # A Latin hypercube, shifted at random for each round, is far cheaper than new random numbers.
    strata = np.tile(np.arange(count, dtype=np.float32) / count, (uniforms_needed(size), 1))
    hypercube = np.random.default_rng(0).permuted(strata, axis=1)

    def propose(key: Array, params: Array, log_weights: Array) -> tuple[Array, Array, Array]:
        keep = jnp.minimum(FITTING_ESS / jnp.isfinite(log_weights).mean(dtype=np.float32), 0.9)
        power = next_temperature(jnp.zeros_like(log_weights), log_weights, np.float32(1), keep)
        mixture = fit_for_importance(params, normalise(power * log_weights))
        counter, shift = RngCounter(key).few_uniforms(len(hypercube))
        uniforms = hypercube + shift[:, None]
        draws = mixture.draw(jnp.clip(uniforms - jnp.floor(uniforms), 2.0**-24, 1 - 2.0**-23))
        return counter.key, draws, mixture.log_density(draws)

    keys, draws, log_proposal = jax.vmap(propose, (0, 1, 0), (0, 1, 0))(
        state.keys, params, log_weights
    )
    evaluation = evaluate(model, draws, days, state.target)
    even = jnp.zeros_like(log_proposal)
    log_weights = jax.vmap(reweighted)(even, evaluation.log_density, log_proposal)
    particles = Particles(draws, log_weights, evaluation)
    return state._replace(particles=particles, keys=keys, rounds=state.rounds + 1)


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
    guess = jnp.where(target.jeffreys, log_guess(model, params, target.scale, target.alpha), 0)
    log_weights = jnp.broadcast_to(jnp.where(supported(model, params), guess, -jnp.inf), shape)
    return jnp.broadcast_to(params[:, None], (len(params), *shape)), log_weights


def _taken(values: Array, chosen: Array) -> Array:
    index = jnp.broadcast_to(chosen, (*values.shape[:-1], chosen.shape[-1]))
    return jnp.take_along_axis(values, index, axis=-1, mode="promise_in_bounds")


def _rhat(params: Array, weights: Array) -> Array:
    """The largest R-hat between the populations, over the parameters."""
    means = (params * weights[None]).sum(axis=2)
    within = ((params - means[..., None]) ** 2 * weights[None]).sum(axis=2).mean(axis=1)
    return jnp.sqrt(1 + (means.var(axis=1, ddof=1) / within).max())
