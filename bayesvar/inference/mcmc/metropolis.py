"""Gerlach, Chen and Chan's adaptive Metropolis scheme (2011, section 4.2).

A Student-t(5) random walk burns in. Its mean and covariance then define a Student-t(5)
independence kernel, whose proposals do not depend on the chain and are evaluated in wide blocks.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.one_kernel import as_one_kernel
from bayesvar.engine.program import program
from bayesvar.engine.rows import select
from bayesvar.inference.mcmc.base import MCMC, Chains, Start, covariance_root
from bayesvar.inference.posterior import Target, evaluate_each
from bayesvar.inference.problem import Problem
from bayesvar.inference.rng import RngCounter, normals
from bayesvar.models.base import Array, Day, Model

WARMUP, DRAWS, DEGREES = 15_000, 25_000, 5
# The walk's step is tuned this often, toward a rate inside the paper's 20% to 50%.
TUNING_BLOCK, WANTED_ACCEPTANCE = 100, 0.3
WARMUP_THINNING = 5
# Proposals evaluated at once. A backtest keeps one draw a block, which bounds its memory.
BLOCK_WIDTH, BACKTEST_BLOCK = 2048, 25


class Shape(NamedTuple):
    """What a stage of the scheme is compiled for."""

    model: Model
    blocks: int
    steps: int  # of each block
    chains: int  # of each window


class Position(NamedTuple):
    """A chain's state, or a proposal for it."""

    params: Array  # (parameter, chain)
    log_density: Array
    log_weight: Array  # what acceptance compares: that, less the proposal's own log density


class Metropolis(MCMC):
    cost = 25
    default_chains = 16  # as quick as 4, since the walk waits on one day after another
    batch_chains = 128  # a third quicker than 64, since its chains never wait for one another

    async def sample(
        self, problem: Problem, stream: RngCounter, start: Start, targets: Target, span: Any
    ) -> Chains:
        model, settings, data = problem.model, problem.settings, (problem.days, targets, span)
        blocks = -(-(settings.warmup or WARMUP) // TUNING_BLOCK)
        shape = Shape(model, blocks, TUNING_BLOCK, self.chains(problem))
        stream, trace, walked = await _walk.row(shape, stream, start, *data)
        kernel = _kernel(trace, 1 if settings.starts == "paper" else shape.chains)
        # The kernel's density needs the last state's distance from its centre.
        offset = (trace[-1] - kernel.params).T[:, :, None]
        standard = np.linalg.solve(kernel.root.transpose(2, 0, 1), offset)
        distance = np.square(standard).sum(axis=(1, 2), dtype=np.float32)
        count, lanes = settings.draws or DRAWS, len(distance)
        block = BACKTEST_BLOCK if span else max(BLOCK_WIDTH // lanes, 1)
        shape = shape._replace(blocks=-(-count // block), steps=block)
        draws, by_draw, jumped = await _jump.row(shape, stream, kernel, trace[-1], distance, *data)
        rates = {"walk_acceptance": walked, "acceptance": jumped}
        return Chains(draws[:count], rates, {name: x[:count] for name, x in by_draw.items()})


def _kernel(trace: np.ndarray, together: int) -> Start:
    """Each chain's mean and scale, from the burn-in of so many chains `together`.

    The paper has each chain use its own. One that missed a tail then sticks whenever it gets
    there, so by default a window's chains pool theirs.
    """
    size = trace.shape[1]
    groups: np.ndarray = (
        trace.T.reshape(-1, together, size, len(trace)).swapaxes(1, 2).astype(float)
    )
    groups = groups.reshape(len(groups), size, -1)
    means = groups.mean(axis=2).T
    roots = np.stack([covariance_root(group) for group in groups], axis=-1)
    return Start(*(np.repeat(x, together, axis=-1).astype(np.float32) for x in (means, roots)))


class Noise(NamedTuple):
    """The random numbers of some steps. Each array ends in the axes (step, chain)."""

    student: Array  # a standard multivariate t draw, with the parameters first
    log_uniforms: Array  # to accept it by

    @classmethod
    def drawn(cls, stream: RngCounter, size: int, *shape: int) -> tuple[RngCounter, "Noise"]:
        """The next stream, and noise for `size` parameters in a (block, step, chain) `shape`."""
        stream, uniforms = stream.uniforms(size + 4, *shape)
        # Five degrees of freedom: two for each exponential, and a squared normal.
        chi_squared = normals(uniforms[size]) ** 2 - 2 * jnp.log(uniforms[-3] * uniforms[-2])
        student = normals(uniforms[:size]) * lax.rsqrt(chi_squared / DEGREES)[None]
        return stream, cls(student.swapaxes(0, 1), jnp.log(uniforms[-1]))

    def for_lanes(self, lanes: int) -> "Noise":
        """The windows of a batch share their noise, which would cost a third of a sweep."""
        return Noise(*(jnp.tile(x, lanes // x.shape[-1]) for x in self))

    def shaped(self, root: Array) -> Array:
        return sum(root[:, j, None] * row[None] for j, row in enumerate(self.student))


def _accepted(current: Position, proposal: Position, log_uniform: Array) -> tuple[Position, Array]:
    accept = log_uniform < proposal.log_weight - current.log_weight
    return select(accept, proposal, current), accept


@program
def _walk(
    shape: Shape,
    stream: RngCounter,
    start: Start,
    days: Day,
    targets: Target,
    span: Any,
) -> tuple[RngCounter, Array, Array]:
    """The thinned burn-in as (draw, parameter, lane), and its second half's acceptance rates.

    The step is tuned after each block. The other arguments are those of `MCMC.sample`.
    """
    model, blocks, steps, chains = shape
    size, lanes = start.params.shape

    def at(params: Array) -> Position:
        density = evaluate_each(model, params, days, targets, span).log_density
        return Position(params, density, density)

    def step(current: Position, given: tuple[Array, Array]) -> tuple[Position, Any]:
        move, log_uniform = given
        current, accept = _accepted(current, at(current.params + move), log_uniform)
        return current, (current.params, accept)

    def block(carry: tuple[Position, Array], given: tuple[Array, Noise]) -> tuple[Any, Any]:
        (current, stride), (number, noise) = carry, given
        noise = noise.for_lanes(lanes)
        moves = (noise.shaped(start.root) * stride[None, None]).swapaxes(0, 1)
        walk = partial(lax.scan, step, current, (moves, noise.log_uniforms))
        current, (trace, accepted) = as_one_kernel(walk)
        rate = accepted.mean(axis=0)
        stride *= jnp.exp(2 * (rate - WANTED_ACCEPTANCE) / jnp.sqrt(1 + number / 10))
        return (current, stride), (trace[WARMUP_THINNING - 1 :: WARMUP_THINNING], rate)

    stream, noise = Noise.drawn(stream, size, blocks, steps, chains)
    first = (as_one_kernel(partial(at, start.params)), jnp.full(lanes, size**-0.5))
    _, (trace, rates) = lax.scan(block, first, (jnp.arange(blocks), noise))
    return stream, trace.reshape(-1, size, lanes), rates[blocks // 2 :].mean(axis=0)


@program
def _jump(
    shape: Shape,
    stream: RngCounter,
    kernel: Start,
    params: Array,
    distance: Array,
    days: Day,
    targets: Target,
    span: Any,
) -> tuple[Array, dict[str, Array], Array]:
    """The independence chains as (draw, parameter, lane), their records and acceptance rates.

    Args:
        shape: each block's proposals are evaluated in one sweep.
        stream: the random numbers.
        kernel: the centre and the scale of each chain's proposals.
        params: where the walk ended.
        distance: of `params` from that centre, squared and in units of that scale.
        days: the data.
        targets: each chain's posterior.
        span: the days that all those cover, or None if they are one and the same.
    """
    model, blocks, steps, chains = shape
    size, lanes = params.shape
    wide = jax.tree.map(lambda x: jnp.tile(x, steps), targets)

    def weighted(params: Array, distance: Array, targets: Target) -> Position:
        sweep = partial(evaluate_each, model, params, days, targets, span)
        density = as_one_kernel(sweep).log_density
        log_proposal = -(DEGREES + size) / 2 * jnp.log1p(distance / DEGREES)
        return Position(params, density, density - log_proposal)

    def step(current: Position, given: tuple[Position, Array]) -> tuple[Position, Any]:
        current, accept = _accepted(current, *given)
        return current, (current.params, {"lp": current.log_density, "accepted": accept})

    def block(current: Position, noise: Noise) -> tuple[Position, Any]:
        noise = noise.for_lanes(lanes)
        drawn = kernel.params[:, None] + noise.shaped(kernel.root)
        flat = weighted(drawn.reshape(size, -1), jnp.ravel(sum(x**2 for x in noise.student)), wide)
        densities = (x.reshape(steps, lanes) for x in (flat.log_density, flat.log_weight))
        proposals = Position(drawn.swapaxes(0, 1), *densities)
        chain = partial(lax.scan, step, current, (proposals, noise.log_uniforms))
        current, (trace, by_draw) = as_one_kernel(chain)
        kept = jax.tree.map(lambda x: x[-1:] if span else x, (trace, by_draw))
        return current, (kept, by_draw["accepted"].mean(axis=0))

    _, noise = Noise.drawn(stream, size, blocks, steps, chains)
    _, (kept, rates) = lax.scan(block, weighted(params, distance, targets), noise)
    draws, by_draw = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), kept)
    return draws, by_draw, rates.mean(axis=0)
