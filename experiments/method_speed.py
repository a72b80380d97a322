"""The samplers against plain numpyro NUTS, and `pinball` against SciPy. Run nothing beside it.

Effective draws are the posterior variance over the variance of the means of repeated runs, as a
mean over the coefficients and tomorrow's VaR.

Run: python -m experiments.method_speed --data DIR
"""

import time
import warnings
from collections.abc import Callable
from functools import partial

import jax
import numba
import numpy as np
import pandas as pd
from numpyro import infer
from scipy.optimize import differential_evolution

import bayesvar as bv
from bayesvar.models.base import empirical_var
from experiments.baselines import threshold_loss
from experiments.markets import LAST_TRAINING_DAY, market, parser

ALPHA = 0.05


def timed_means(run: Callable[[int], np.ndarray], runs: int) -> tuple[float, np.ndarray]:
    run(runs)  # compiles
    start = time.perf_counter()
    means = np.array([run(seed) for seed in range(runs)])
    return (time.perf_counter() - start) / runs, means


def samplers(returns: pd.Series, runs: int) -> None:
    reference = bv.fit(returns, "tcav", ALPHA, calibrate=False, chains=16)
    _, low, high = reference.forecast(0.6827).iloc[:3]
    variance = np.append(reference.se, (high - low) / 2) ** 2

    def ours(method: str, seed: int) -> np.ndarray:
        fit = bv.fit(returns, "tcav", ALPHA, method, calibrate=False, seed=seed)
        return np.append(fit.params, fit.forecast()["var"])

    model = bv.numpyro_model(returns, "tcav", ALPHA, calibrate=False)
    kernel = infer.NUTS(model, init_strategy=infer.init_to_value(values=dict(reference.params)))

    @jax.jit
    def plain(seed: int) -> jax.Array:
        options = {"num_chains": 4, "chain_method": "vectorized", "progress_bar": False}
        mcmc = infer.MCMC(kernel, num_warmup=1000, num_samples=1000, **options)
        mcmc.run(jax.random.key(seed))
        draws = mcmc.get_samples()
        return jax.numpy.stack([draws[name].mean() for name in (*reference.params.index, "var")])

    contenders = {
        "plain NUTS": (lambda seed: np.asarray(plain(seed)), runs),
        "smc": (partial(ours, "smc"), 3 * runs),
        "metropolis": (partial(ours, "metropolis"), 3 * runs),
    }
    rates = {}
    for name, (run, count) in contenders.items():
        each, means = timed_means(run, count)
        effective = 1 / np.mean(means.var(axis=0, ddof=1) / variance)
        rates[name] = effective / each
        print(
            f"{name}: {each:.2f} s, {effective:,.0f} effective draws in each of {count} runs, "
            f"{rates[name] / rates['plain NUTS']:.0f} times plain NUTS a second",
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
    arguments.add_argument("--runs", type=int, default=6, help="of plain NUTS, which is slow")
    options = arguments.parse_args()
    warnings.simplefilter("ignore")
    returns = market(options.data, "sp500", LAST_TRAINING_DAY)
    optimisers(returns)
    samplers(returns, options.runs)


if __name__ == "__main__":
    main()
