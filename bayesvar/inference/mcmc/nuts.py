"""numpyro's No-U-Turn sampler (Hoffman and Gelman, 2014), with all chains vectorised."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from bayesvar.engine.one_kernel import as_one_kernel
from bayesvar.engine.program import program
from bayesvar.inference.mcmc.base import MCMC, Chains, Start
from bayesvar.inference.posterior import Target, evaluate_each
from bayesvar.inference.problem import Problem
from bayesvar.inference.rng import RngCounter
from bayesvar.models.base import Array, Day, Model

WARMUP, DRAWS = 500, 1250
# Vectorised chains all wait for the longest trajectory, and the loss's kinks would let that grow.
DEEPEST_TREE = 7
ACCEPTANCE = 0.9
# A trajectory that leaves the prior's support counts as divergent too, so a few are normal.
MAX_DIVERGENT = 0.15


class Nuts(MCMC):
    cost = 40
    batch_chains = 16  # all wait for the longest trajectory among them

    async def sample(
        self, problem: Problem, stream: RngCounter, start: Start, targets: Target, span: Any
    ) -> Chains:
        settings = problem.settings
        shape = (problem.model, settings.warmup or WARMUP, settings.draws or DRAWS)
        span = span or (targets.start[0], targets.stop[0])
        draws, by_draw = await _run.row(shape, stream, start, problem.days, targets, span)
        statistics = {
            "divergent_share": by_draw["diverging"].mean(axis=0),
            "acceptance": by_draw["acceptance_rate"].mean(axis=0),
        }
        return Chains(draws, statistics, by_draw)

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
) -> tuple[Array, dict[str, Array]]:
    """Draws as (draw, parameter, chain), and the record of each.

    `static` is the model and the numbers of warm-up and kept draws. The rest are those of
    `MCMC.sample`.
    """
    from numpyro.infer.hmc import hmc

    model, warmup, draws = static

    def place(start: Start, z: Array) -> Array:
        # Chains move in coordinates in which the pilot's covariance is the identity.
        return start.params + jnp.matmul(start.root, z, precision="highest")

    density = _differentiable(model)

    def potential(start: Start, target: Target) -> Any:
        return lambda z: -density(place(start, z), target, days, span)

    def chain(key: Array, start: Start, target: Target) -> Any:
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

        def advance(state: Any, _: None) -> tuple[Any, tuple[Array, dict[str, Array]]]:
            state = step(state)
            record = {
                "lp": -state.potential_energy,
                "energy": state.energy,
                "diverging": state.diverging,
                "acceptance_rate": state.accept_prob,
                "n_steps": state.num_steps,
                "step_size": state.adapt_state.step_size,
            }
            return state, (place(start, state.z), record)

        _, history = lax.scan(advance, state, length=warmup + draws)
        return jax.tree.map(lambda x: x[warmup:], history)

    keys = jax.random.split(stream.next_key()[1], len(targets.start))
    params, by_draw = jax.vmap(chain, in_axes=(0, -1, 0), out_axes=-1)(keys, start, targets)
    return params, by_draw


def _differentiable(model: Model) -> Callable[..., Array]:
    """The log density of one draw, with a gradient that suits `jax.vmap` over chains.

    The sweep's bounds are data, which rules out reverse mode. Forward mode is run with the chains
    on the last axis, where they fill the vector units, and one direction for each parameter.
    """

    def side_by_side(params: Array, targets: Target, days: Day, span: Any) -> tuple[Array, Array]:
        chains, size = params.shape

        def log_density(params: Array) -> Array:
            return evaluate_each(model, params, days, targets, span).log_density

        along = jax.vmap(lambda x: jax.jvp(log_density, (params.T,), (x,)), out_axes=(None, 0))
        directions = np.eye(size, dtype=params.dtype)[:, :, None].repeat(chains, axis=2)
        values, slopes = as_one_kernel(lambda: along(directions))
        return values, slopes.T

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
