"""Tempered SMC (Del Moral, Doucet and Jasra, 2006) for one population of particles.

A first fit, a new day, a moved window and a new calibration are all the same operation: go
from the target that the particles represent to the next one. If reweighting leaves enough
effective particles, that is all. Otherwise the population follows the tempering path
old^(1 - t) * new^t in as many steps as it needs, or starts again from the prior.

blackjax's SMC is not used: its particles lie on the first axis and carry no recursion state.
"""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.rows import select
from bayesvar.engine.scan import first_state
from bayesvar.inference.posterior import Evaluation, Target, evaluate
from bayesvar.inference.priors import draw_prior
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc.moves import Particles, resample_move
from bayesvar.inference.smc.weights import difference, next_temperature, normalise
from bayesvar.models.base import Array, Day, Model, State

# Relative effective sample sizes. Below the first a population is resampled and moved, and no
# tempering step takes it below the second. The gap lets a slow decline be mended in one step.
MOVE_BELOW, STEP_KEEPS = 0.7, 0.5
# Shares of the particles that must take an independent draw, on the path and at its end.
RENEW_ON_THE_WAY, RENEW_AT_THE_END = 0.85, 0.92
# A mode can gain weight where no particle is left, and no local move will find it. So a
# population starts again from the prior after so many steps, or when one day leaves less than
# such a relative ESS. Populations take these in turn: a fresh start can also lose a narrow
# mode, so they must not all make one together.
RESTART_RULES = ((10, 0.01), (14, 0.0), (18, 0.001), (22, 0.0))
# Tempering has failed if it takes more steps than this, or ends with fewer particles renewed.
MAX_STEPS, HEALTHY_RENEWAL = 200, 0.25


class Effort(NamedTuple):
    """Running counts of a population's work."""

    starts: Array  # from the prior
    steps: Array
    moves: Array


class Population(NamedTuple):
    """Weighted particles and the target that they represent."""

    stream: RngCounter
    target: Target
    params: Array  # (parameter, particle)
    log_weights: Array
    evaluation: Evaluation
    healthy: Array
    steps_since_start: Array
    restart_after: Array
    restart_below: Array
    effort: Effort


def _from_prior(model: Model, population: Population, new: Target) -> Population:
    origin = new.before_data()
    count = len(population.log_weights)
    stream, params = draw_prior(model, population.stream, count, origin.scale, origin.unit)
    return population._replace(
        stream=stream,
        target=origin,
        params=params,
        log_weights=jnp.zeros_like(population.log_weights),
        effort=population.effort._replace(starts=population.effort.starts + 1),
    )


def temper(
    model: Model, population: Population, days: Day, new: Target, wanted: Array
) -> Population:
    """Temper from the population's target to `new`.

    In a batch every row runs every loop, and one that is not `wanted` must not prolong them.
    """

    def assess(params: Array, temperature: Array) -> Particles:
        # At the far end the old density has no weight, so its sweep is skipped.
        old = select(temperature < 1, population.target, new.before_data())
        before = evaluate(model, params, days, old)
        return Particles(
            params, before.log_density, evaluate(model, params, days, new, (old, before))
        )

    class Loop(NamedTuple):
        stream: RngCounter
        temperature: Array
        particles: Particles
        log_weights: Array
        renewed: Array
        steps: Array
        moves: Array

    def step(loop: Loop) -> Loop:
        gain = difference(loop.particles.new.log_density, loop.particles.old_log_density)
        remaining = 1 - loop.temperature
        stride = next_temperature(loop.log_weights, gain, remaining, STEP_KEEPS)
        temperature = jnp.where(stride < remaining, loop.temperature + stride, 1)
        stream, particles, renewed, moves = resample_move(
            loop.stream,
            loop.particles,
            normalise(loop.log_weights + stride * gain),
            temperature,
            lambda params: assess(params, temperature),
            unfinished(loop) * jnp.where(temperature < 1, RENEW_ON_THE_WAY, RENEW_AT_THE_END),
        )
        even = jnp.zeros_like(loop.log_weights)
        return Loop(
            stream, temperature, particles, even, renewed, loop.steps + 1, loop.moves + moves
        )

    def unfinished(loop: Loop) -> Array:
        alive = jnp.isfinite(loop.particles.new.log_density + loop.log_weights).any()
        return wanted & alive & (loop.temperature < 1) & (loop.steps < MAX_STEPS)

    zero, none = jnp.float32(0), jnp.int32(0)
    first = Loop(
        population.stream,
        zero,
        assess(population.params, zero),
        population.log_weights,
        zero,
        none,
        none,
    )
    last = lax.while_loop(unfinished, step, first)
    arrived = last.temperature == 1
    starts, steps, moves = population.effort
    was_prior = population.target.stop == population.target.start
    return population._replace(
        stream=last.stream,
        target=new,
        params=last.particles.params,
        log_weights=jnp.where(arrived, last.log_weights, -jnp.inf),
        evaluation=last.particles.new,
        healthy=arrived & (last.renewed >= HEALTHY_RENEWAL),
        steps_since_start=jnp.where(was_prior, 0, population.steps_since_start + last.steps),
        effort=Effort(starts, steps + last.steps, moves + last.moves),
    )


def tempered(
    model: Model, population: Population, days: Day, new: Target, share: Array, needed: Array
) -> Population:
    """Bring the population to `new` by tempering or from the prior, if that is `needed`.

    `share` is the relative ESS that plain reweighting would leave.
    """

    def attempt(loop: tuple[Array, Array, Population]) -> tuple[Array, Array, Population]:
        restart, wanted, current = loop
        current = lax.cond(restart, lambda: _from_prior(model, current, new), lambda: current)
        current = temper(model, current, days, new, wanted)
        return jnp.bool(True), ~restart & ~current.healthy, current

    worn = population.steps_since_start >= population.restart_after
    restart = worn | (share <= population.restart_below) | ~population.healthy
    return lax.while_loop(lambda loop: loop[1], attempt, (restart, needed, population))[2]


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
