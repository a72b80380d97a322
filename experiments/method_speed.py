"""The samplers against numpyro's and blackjax's, and `pinball` against SciPy.

All sample the same calibrated posterior. Monte Carlo error is the spread of tomorrow's VaR over
repeated runs, and it falls with the square root of the time, so times compare at equal error.

Run, with nothing beside it: python -m experiments.method_speed --data DIR
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import blackjax
import jax
import numba
import numpy as np
import pandas as pd
from numpyro import handlers, infer
from scipy.optimize import differential_evolution

import bayesvar as bv
from bayesvar.models.base import empirical_var
from experiments.baselines import threshold_loss
from experiments.markets import LAST_TRAINING_DAY, market, parser

ALPHA = 0.05


def timed_means(run: Callable[[int], float], runs: int) -> tuple[float, np.ndarray]:
    run(runs)  # compiles
    start = time.perf_counter()
    means = np.array([run(seed) for seed in range(runs)])
    return (time.perf_counter() - start) / runs, means


def numpyro_nuts(model: Any, reference: bv.Fit) -> Callable[[int], jax.Array]:
    """Four chains from the posterior mean, with the settings of the package's own NUTS."""
    start = infer.init_to_value(values=dict(reference.params))
    kernel = infer.NUTS(model, init_strategy=start, dense_mass=True, max_tree_depth=7)

    @jax.jit
    def run(seed: int) -> jax.Array:
        options = {"num_chains": 4, "chain_method": "vectorized", "progress_bar": False}
        mcmc = infer.MCMC(kernel, num_warmup=300, num_samples=300, **options)
        mcmc.run(jax.random.key(seed))
        return mcmc.get_samples()["var"].mean()

    return run


def blackjax_smc(model: Any, reference: bv.Fit) -> Callable[[int], jax.Array]:
    """Adaptive tempering with random-walk moves, whose steps follow the posterior's covariance."""
    names, root = list(reference.params.index), np.linalg.cholesky(reference.covariance())

    def sites(params: jax.Array) -> dict[str, Any]:
        given = handlers.substitute(model, dict(zip(names, params, strict=True)))
        return handlers.trace(given).get_trace()

    def factors(found: dict[str, Any]) -> jax.Array:
        return found["likelihood"]["fn"].log_factor + found["prior"]["fn"].log_factor

    priors = [sites(reference.params.to_numpy())[name]["fn"] for name in names]
    means, sds = np.array([(prior.loc, prior.scale) for prior in priors]).T
    walk, proposal = blackjax.additive_step_random_walk, blackjax.mcmc.random_walk.normal(root)
    smc = blackjax.adaptive_tempered_smc(
        lambda params: -0.5 * (((params - means) / sds) ** 2).sum(),
        lambda params: jax.numpy.maximum(factors(sites(params)), -1e6),
        lambda key, state, density: walk.build_kernel()(key, state, density, proposal),
        walk.init,
        {},
        blackjax.smc.resampling.systematic,
        target_ess=0.5,
        num_mcmc_steps=10,
    )

    @jax.jit
    def run(seed: int) -> jax.Array:
        def step(loop: tuple[Any, Any]) -> tuple[Any, Any]:
            later, now = jax.random.split(loop[0])
            return later, smc.step(now, loop[1])[0]

        first, key = jax.random.split(jax.random.key(seed))
        state = smc.init(means + sds * jax.random.normal(first, (4096, len(names))))
        state = jax.lax.while_loop(lambda loop: loop[1][2] < 1, step, (key, state))[1]
        return state.weights @ jax.vmap(lambda params: sites(params)["var"]["value"])(
            state.particles
        )

    return run


def samplers(returns: pd.Series, runs: int) -> None:
    reference, model = bv.fit(returns, "tcav", ALPHA), bv.numpyro_model(returns, "tcav", ALPHA)

    def ours(method: str, seed: int) -> float:
        return bv.fit(returns, "tcav", ALPHA, method, seed=seed).forecast()["var"]

    contenders = {
        "smc": (partial(ours, "smc"), 5 * runs),
        "metropolis": (partial(ours, "metropolis"), runs),
        "blackjax's tempered SMC": (blackjax_smc(model, reference), runs),
        "numpyro's NUTS": (numpyro_nuts(model, reference), runs),
    }
    costs = {}
    for name, (run, count) in contenders.items():
        each, means = timed_means(lambda seed, run=run: float(run(seed)), count)
        error = means.std(ddof=1) / means.mean()
        costs[name] = each * error**2
        print(
            f"{name}: VaR {means.mean():.4f} in {each:.3f} s, error {error:.2%} over {count} runs; "
            f"at equal error {costs[name] / costs['smc']:,.0f} times the time of smc",
            flush=True,
        )


@numba.njit
def stable_loss(b: np.ndarray, returns: np.ndarray, var: float, alpha: float) -> float:
    """Explosive recursions reach lower losses, and `pinball` excludes them; so must SciPy."""
    return threshold_loss(b, returns, var, alpha) if abs(b[1] * b[4]) < 1 else 1e9


def optimisers(returns: pd.Series) -> None:
    y = returns.to_numpy()
    bounds = [(-1, 1), (0, 1.2), (-1, 1)] * 2
    for alpha in (0.01, 0.05):
        arguments = (y, empirical_var(y, alpha), alpha)
        contenders = {
            "pinball": lambda seed, alpha=alpha: bv.fit(y, "tcav", alpha, "pinball", seed=seed).loss
        }
        for tol in (1e-2, 1e-5):
            search = partial(differential_evolution, stable_loss, bounds, arguments, tol=tol)
            contenders[f"SciPy, tol={tol:g}"] = lambda seed, search=search: search(rng=seed).fun
        times = {}
        for name, run in contenders.items():
            times[name], losses = timed_means(run, 10)
            print(
                f"alpha={alpha}, {name}: {times[name]:.3f} s ({times[name] / times['pinball']:.1f} "
                f"times pinball), loss {np.median(losses):.4f} median, {losses.max():.4f} worst",
                flush=True,
            )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--runs", type=int, default=8, help="of each slow sampler")
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    returns = market(options.data, "sp500", LAST_TRAINING_DAY)
    optimisers(returns)
    samplers(returns, options.runs)


if __name__ == "__main__":
    main()
