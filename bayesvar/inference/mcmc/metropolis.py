"""Gerlach, Chen and Chan's adaptive Metropolis scheme (2011, section 4.2).

A Student-t(5) random walk burns in. Its mean and covariance then define a Student-t(5)
independence kernel, whose proposals do not depend on the chain and are evaluated in wide blocks.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.program import program
from bayesvar.engine.rows import select
from bayesvar.inference.mcmc.base import MCMC, Start, covariance_root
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


class Metropolis(MCMC):
    cost = 25
    default_chains = 16  # as quick as 4, since the walk waits on one day after another

    async def sample(
        self, problem: Problem, stream: RngCounter, start: Start, targets: Target, span: Any
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        model, settings, data = problem.model, problem.settings, (problem.days, targets, span)
        blocks = -(-(settings.warmup or WARMUP) // TUNING_BLOCK)
        stream, trace, walked = await _walk.row((model, blocks), stream, start, *data)
        kernel = _kernel(trace, 1 if settings.starts == "paper" else self.chains(problem))
        # The kernel's density needs the last state's distance from its centre.
        offset = (trace[-1] - kernel.params).T[:, :, None]
        distance = np.square(np.linalg.solve(kernel.root.transpose(2, 0, 1), offset)).sum(
            axis=(1, 2)
        )
        count, lanes = settings.draws or DRAWS, len(distance)
        block = BACKTEST_BLOCK if span else max(BLOCK_WIDTH // lanes, 1)
        shape = (model, -(-count // block), block)
        draws, jumped = await _jump.row(
            shape, stream, kernel, trace[-1], distance.astype(np.float32), *data
        )
        return draws[:count], {"walk_acceptance": walked, "acceptance": jumped}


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


def _student_noise(
    stream: RngCounter, steps: int, size: int, lanes: int
) -> tuple[RngCounter, Array, Array]:
    """Multivariate t draws as (parameter, step, lane), and log uniforms to accept them by."""
    stream, uniforms = stream.uniforms(size + 4, steps, lanes)
    # Five degrees of freedom: two for each exponential, and a squared normal.
    chi_squared = normals(uniforms[size]) ** 2 - 2 * jnp.log(uniforms[-3] * uniforms[-2])
    noise = normals(uniforms[:size]) * lax.rsqrt(chi_squared / DEGREES)[None]
    return stream, noise, jnp.log(uniforms[-1])


def _shaped(root: Array, noise: Array) -> Array:
    return sum(root[:, j, None] * noise[j][None] for j in range(len(noise)))


@program
def _walk(
    static: tuple[Model, int],
    stream: RngCounter,
    start: Start,
    days: Day,
    targets: Target,
    span: Any,
) -> tuple[RngCounter, Array, Array]:
    """The thinned burn-in as (draw, parameter, lane), and its second half's acceptance rates."""
    model, blocks = static
    size, lanes = start.params.shape

    def step(current: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[Any, Any]:
        params = current[0] + given[0]
        density = evaluate_each(model, params, days, targets, span).log_density
        accept = given[1] < density - current[1]
        current = select(accept, (params, density), current)
        return current, (current[0], accept)

    def block(carry: tuple[RngCounter, Any, Array], number: Array) -> tuple[Any, Any]:
        stream, current, stride = carry
        stream, noise, log_uniforms = _student_noise(stream, TUNING_BLOCK, size, lanes)
        steps = (_shaped(start.root, noise) * stride[None, None]).swapaxes(0, 1)
        current, (trace, accepted) = lax.scan(step, current, (steps, log_uniforms))
        rate = accepted.mean(axis=0)
        stride *= jnp.exp(2 * (rate - WANTED_ACCEPTANCE) / jnp.sqrt(1 + number / 10))
        return (stream, current, stride), (trace[WARMUP_THINNING - 1 :: WARMUP_THINNING], rate)

    first = (start.params, evaluate_each(model, start.params, days, targets, span).log_density)
    carry = (stream, first, jnp.full(lanes, size**-0.5))
    (stream, _, _), (trace, rates) = lax.scan(block, carry, jnp.arange(blocks))
    return stream, trace.reshape(-1, size, lanes), rates[blocks // 2 :].mean(axis=0)


@program
def _jump(
    static: tuple[Model, int, int],
    stream: RngCounter,
    kernel: Start,
    params: Array,
    distance: Array,
    days: Day,
    targets: Target,
    span: Any,
) -> tuple[Array, Array]:
    """The independence chains as (draw, parameter, lane), and their acceptance rates."""
    model, blocks, steps = static
    size, lanes = params.shape
    wide = jax.tree.map(lambda x: jnp.tile(x, steps), targets)

    def importance(params: Array, distance: Array, targets: Target) -> Array:
        density = evaluate_each(model, params, days, targets, span).log_density
        return density + (DEGREES + size) / 2 * jnp.log1p(distance / DEGREES)

    def step(current: tuple[Array, Array], given: tuple[Array, Array, Array]) -> tuple[Any, Any]:
        accept = given[2] < given[1] - current[1]
        current = select(accept, given[:2], current)
        return current, (current[0], accept)

    def block(carry: tuple[RngCounter, Any], _: None) -> tuple[Any, Any]:
        stream, noise, log_uniforms = _student_noise(carry[0], steps, size, lanes)
        proposals = kernel.params[:, None] + _shaped(kernel.root, noise)
        weights = importance(proposals.reshape(size, -1), (noise**2).sum(axis=0).ravel(), wide)
        given = (proposals.swapaxes(0, 1), weights.reshape(steps, lanes), log_uniforms)
        current, (trace, accepted) = lax.scan(step, carry[1], given)
        return (stream, current), (trace[-1:] if span else trace, accepted.mean(axis=0))

    carry = (stream, (params, importance(params, distance, targets)))
    _, (trace, rates) = lax.scan(block, carry, length=blocks)
    return trace.reshape(-1, size, lanes), rates.mean(axis=0)
