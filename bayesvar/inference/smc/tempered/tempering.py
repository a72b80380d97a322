"""Tempered SMC (Del Moral, Doucet and Jasra, 2006) for one population of particles.

A first fit, a new day, a moved window and a new calibration are all the same operation: go
from the target that the particles represent to the next one. If reweighting leaves enough
effective particles, that is all. Otherwise the population follows the tempering path
old^(1 - t) * new^t in as many steps as it needs, or starts again from the prior.

blackjax's SMC is not used: its particles lie on the first axis and carry no recursion state.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from bayesvar.engine.rows import select
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.inference.priors import draw_prior
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc.populations import Effort, Population
from bayesvar.inference.smc.tempered.moves import OnPath, resample_move
from bayesvar.inference.smc.weights import difference, next_temperature, normalise
from bayesvar.models.base import Array, Day, Model

# Relative effective sample sizes. Below the first a population is resampled and moved, and no
# tempering step takes it below the second. The gap lets a slow decline be mended in one step.
MOVE_BELOW, STEP_KEEPS = 0.7, 0.5
# Shares of the particles that must take an independent draw, on the path and at its end.
RENEW_ON_THE_WAY, RENEW_AT_THE_END = 0.85, 0.92
# Tempering has failed if it takes more steps than this, or ends with fewer particles renewed.
MAX_STEPS, HEALTHY_RENEWAL = 200, 0.25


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

    def assess(params: Array, temperature: Array) -> OnPath:
        # At the far end the old density has no weight, so its sweep is skipped.
        old = select(temperature < 1, population.target, new.before_data())
        before = evaluate(model, params, days, old)
        return OnPath(params, before.log_density, evaluate(model, params, days, new, (old, before)))

    class Loop(NamedTuple):
        stream: RngCounter
        temperature: Array
        particles: OnPath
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

    class Attempt(NamedTuple):
        restart: Array
        wanted: Array
        population: Population

    def attempt(loop: Attempt) -> Attempt:
        restart, wanted, current = loop
        current = lax.cond(restart, lambda: _from_prior(model, current, new), lambda: current)
        current = temper(model, current, days, new, wanted)
        return Attempt(jnp.bool(True), ~restart & ~current.healthy, current)

    overdue = population.steps_since_start >= population.restart_after
    restart = overdue | (share <= population.restart_below) | ~population.healthy
    first = Attempt(restart, needed, population)
    return lax.while_loop(lambda loop: loop.wanted, attempt, first).population
