"""Resampling, then Metropolis moves that spread the copies out again."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bayesvar.engine.rows import select
from bayesvar.inference.posterior import Evaluation
from bayesvar.inference.rng import RngCounter
from bayesvar.inference.smc.proposal import MOVE_COMPONENTS, fit_for_moves, uniforms_needed
from bayesvar.inference.smc.weights import systematic
from bayesvar.models.base import Array

# The share of proposals that step along the difference of two particles. They move the
# particles that the mixture covers badly; the rest are drawn from the mixture.
LOCAL_SHARE = 0.4
SHORTEST_LOCAL_STEP = 0.04
MAX_MOVES = 24


class OnPath(NamedTuple):
    """Draws on the way from an old target to a new one; the draws are on every last axis."""

    params: Array
    old_log_density: Array
    new: Evaluation

    def log_density(self, temperature: Array) -> Array:
        between = (1 - temperature) * self.old_log_density + temperature * self.new.log_density
        return jnp.where(temperature < 1, between, self.new.log_density)


def resample_move(
    stream: RngCounter,
    particles: OnPath,
    weights: Array,
    temperature: Array,
    assess: Callable[[Array], OnPath],
    wanted: Array,
) -> tuple[RngCounter, OnPath, Array, Array]:
    """Resample, and move until a `wanted` share of the particles has taken an independent draw.

    Args:
        stream: the random numbers.
        particles: those to resample.
        weights: theirs at this temperature, which sum to 1.
        temperature: how far the moves' target lies from the old one toward the new, from 0 to 1.
        assess: evaluates proposed (parameter, draw) values under both targets.
        wanted: the share at which to stop.

    Returns:
        The stream, the equally weighted particles, the share renewed and the moves made.
    """
    size, count = particles.params.shape
    stream, offset = stream.uniforms()
    ancestors = systematic(weights, offset, count)
    spaced = (jnp.arange(MOVE_COMPONENTS) + offset) * (count - 1) / MOVE_COMPONENTS
    mixture = fit_for_moves(
        particles.params,
        weights,
        particles.log_density(temperature),
        ancestors[spaced.astype(jnp.int32)],
    )
    particles = jax.tree.map(lambda x: x[..., ancestors], particles)
    # Both kinds of proposal stay fixed while the particles move, so each move is exact.
    partners = jnp.tile(particles.params, 2)

    def shifted_partners(uniform: Array) -> Array:
        return lax.dynamic_slice_in_dim(partners, (uniform * count).astype(jnp.int32), count, 1)

    class Loop(NamedTuple):
        stream: RngCounter
        moves: Array
        particles: OnPath
        log_proposal: Array  # the mixture's log density
        renewed: Array

    def move(loop: Loop) -> Loop:
        current = loop.particles
        stream, uniforms = loop.stream.uniforms(uniforms_needed(size) + 3, count)
        for_kind, for_acceptance, for_partners = uniforms[-3:]
        local = for_kind < LOCAL_SHARE
        # A particle makes one kind of proposal, so the two kinds can share uniforms.
        stride = jnp.exp(math.log(SHORTEST_LOCAL_STEP) * uniforms[:1])
        direction = shifted_partners(for_partners[0]) - shifted_partners(for_partners[1])
        params = select(local, current.params + stride * direction, mixture.draw(uniforms[:-3]))
        proposed, log_proposal = assess(params), mixture.log_density(params)
        log_ratio = proposed.log_density(temperature) - current.log_density(temperature)
        accept = jnp.log(for_acceptance) < log_ratio + jnp.where(
            local, 0, loop.log_proposal - log_proposal
        )
        current, log_proposal = select(
            accept, (proposed, log_proposal), (current, loop.log_proposal)
        )
        return Loop(stream, loop.moves + 1, current, log_proposal, loop.renewed | (accept & ~local))

    def unfinished(loop: Loop) -> Array:
        return (loop.moves < MAX_MOVES) & (loop.renewed.mean() < wanted)

    log_proposal = mixture.log_density(particles.params)
    first = Loop(stream, jnp.int32(0), particles, log_proposal, jnp.zeros(count, bool))
    last = lax.while_loop(unfinished, move, first)
    return last.stream, last.particles, last.renewed.mean(), last.moves
