"""numpyro's No-U-Turn sampler (Hoffman and Gelman, 2014), with all chains vectorised."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from bayesvar.engine.program import program
from bayesvar.inference.mcmc.base import MCMC, Start
from bayesvar.inference.posterior import Target, evaluate_each
from bayesvar.inference.problem import Problem
from bayesvar.inference.rng import RngCounter
from bayesvar.models.base import Array, Day, Model

WARMUP, DRAWS = 500, 1000
# Vectorised chains all wait for the longest trajectory, and the loss's kinks would let that grow.
DEEPEST_TREE = 7
ACCEPTANCE = 0.9
# A trajectory that leaves the prior's support counts as divergent too, so a few are normal.
MAX_DIVERGENT = 0.15
VECTOR_WIDTH = 16


class Nuts(MCMC):
    cost = 40

    async def sample(
        self, problem: Problem, stream: RngCounter, start: Start, targets: Target, span: Any
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        settings = problem.settings
        shape = (problem.model, settings.warmup or WARMUP, settings.draws or DRAWS)
        span = span or (targets.start[0], targets.stop[0])
        draws, divergent, acceptance = await _run.row(
            shape, stream, start, problem.days, targets, span
        )
        statistics = {
            "divergent_share": divergent.mean(axis=0),
            "acceptance": acceptance.mean(axis=0),
        }
        return draws, statistics

    def faults(self, statistics: dict[str, float]) -> list[str]:
        if statistics["divergent_share"] <= MAX_DIVERGENT:
            return []
        return [
            f"{statistics['divergent_share']:.0%} of the NUTS trajectories diverged, so part of "
            "the posterior may be missed. Try method='smc' or 'metropolis'."
        ]

    def diagnose(self, problem: Problem, solutions: Any) -> tuple[dict[str, Any], list[str]]:
        statistics, problems = super().diagnose(problem, solutions)
        count = statistics["divergent_share"] * statistics["chains"] * statistics["draws"]
        return statistics | {"divergences": round(count)}, problems


@program
def _run(
    static: tuple[Model, int, int],
    stream: RngCounter,
    start: Start,
    days: Day,
    targets: Target,
    span: tuple[Array, Array],
) -> tuple[Array, Array, Array]:
    """Draws as (draw, parameter, lane), and whether each diverged and its acceptance."""
    from numpyro.infer.hmc import hmc

    model, warmup, draws = static

    def place(start: Start, z: Array) -> Array:
        # Chains move in coordinates in which the pilot's covariance is the identity.
        return start.params + jnp.matmul(start.root, z, precision="highest")

    density = _differentiable(model)

    def potential(start: Start, target: Target) -> Any:
        return lambda z: -density(place(start, z), target, days, span)

    def chain(key: Array, start: Start, target: Target) -> tuple[Array, Array, Array]:
        begin, step = hmc(potential_fn=potential(start, target), algo="NUTS")
        state = begin(
            jnp.zeros_like(start.params),
            warmup,
            step_size=0.1,
            dense_mass=True,
            target_accept_prob=ACCEPTANCE,
            max_tree_depth=DEEPEST_TREE,
            trajectory_length=None,
            rng_key=key,
        )

        def advance(state: Any, _: None) -> tuple[Any, tuple[Array, Array, Array]]:
            state = step(state)
            return state, (place(start, state.z), state.diverging, state.accept_prob)

        _, history = lax.scan(advance, state, length=warmup + draws)
        return history[0][warmup:], history[1][warmup:], history[2][warmup:]

    keys = jax.random.split(stream.next_key()[1], len(targets.start))
    return jax.vmap(chain, in_axes=(0, -1, 0), out_axes=-1)(keys, start, targets)


def _differentiable(model: Model) -> Callable[..., Array]:
    """The log density of one draw, with a gradient that suits `jax.vmap` over chains.

    The sweep's bounds are data, which rules out reverse mode. Forward mode is run with every
    chain and direction side by side on one axis, which is several times faster than two axes.
    """

    def side_by_side(params: Array, targets: Target, days: Day, span: Any) -> tuple[Array, Array]:
        chains, size = params.shape
        lanes = np.arange(-(-chains * size // VECTOR_WIDTH) * VECTOR_WIDTH) % (chains * size)
        wide, targets = params[lanes // size].T, jax.tree.map(lambda x: x[lanes // size], targets)
        values, slopes = jax.jvp(
            lambda b: evaluate_each(model, b, days, targets, span).log_density,
            (wide,),
            (np.eye(size, dtype=wide.dtype)[:, lanes % size],),
        )
        return values[: chains * size : size], slopes[: chains * size].reshape(chains, size)

    @custom_vmap
    def with_gradient(params: Array, target: Target, days: Day, span: Any) -> tuple[Array, Array]:
        params, target = jax.tree.map(lambda x: x[None], (params, target))
        value, gradient = side_by_side(params, target, days, span)
        return value[0], gradient[0]

    @with_gradient.def_vmap
    def _(chains: int, batched: Any, params: Array, target: Target, days: Day, span: Any) -> Any:
        params, target = jax.tree.map(
            lambda x, has_axis: x if has_axis else jnp.broadcast_to(x, (chains, *x.shape)),
            (params, target),
            tuple(batched[:2]),
        )
        return side_by_side(params, target, days, span), (True, True)

    @jax.custom_vjp
    def density(params: Array, target: Target, days: Day, span: Any) -> Array:
        return with_gradient(params, target, days, span)[0]

    density.defvjp(
        lambda *given: with_gradient(*given),
        lambda gradient, weight: (weight * gradient, None, None, None),
    )
    return density
