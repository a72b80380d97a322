"""Draws from a prior that ties its coefficients together, through one numpyro site for each.

numpyro draws from a prior site by site and ignores factors, so plain normal sites would give
explosive recursions and negative VaRs. These sites draw from a pool of draws of the whole prior.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from bayesvar.engine.batch import run
from bayesvar.errors import InputError
from bayesvar.inference.problem import Problem, Windows
from bayesvar.inference.smc.sampler import init
from bayesvar.models.base import Array

# A value that is not the pool's own is matched by those within this many times the least distance.
NEIGHBOURHOOD = 100


class _WithoutLikelihood(Problem):
    """Its posterior is the prior. The days only rule out a VaR that is ever negative."""

    @property
    def scored_share(self) -> float:
        return 1e-9  # the likelihood's power; zero would turn an infinite loss into NaN


def prior_pool(problem: Problem) -> np.ndarray:
    """Some thousands of (parameter, draw) draws from the problem's prior, in the user's units."""
    model, settings = problem.recursion, replace(problem.settings, calibrate=False)
    if model.score.extra_log_density is not None:  # the power does not reach it
        model = replace(model, score=model.score._replace(extra_log_density=None))
        settings = replace(settings, jeffreys=False)
    bare = _WithoutLikelihood(model, problem.sample, problem.alpha, settings, problem.unit)
    with jax.core.eval_context():  # numpyro may be in the middle of tracing
        state, _ = run(init(bare, Windows.expanding(len(bare.returns), len(bare.returns))))
    draws = state.equal_draws().reshape(len(model.parameters), -1).astype(float)
    if np.isnan(draws).any():
        raise InputError(
            f"No draw from the prior of {model.name} gives a stable recursion and a positive VaR "
            "on every day. Check the priors' signs and units."
        )
    return np.asarray(problem.in_user_units(draws))


class PooledSite(Distribution):
    """One coefficient, whose density is `base`'s, but which is drawn with the `earlier` ones.

    `pool` gives (parameter, draw) draws, and is called only if the site is drawn from.
    """

    def __init__(
        self, base: Distribution, pool: Callable[[], np.ndarray], earlier: Sequence[Array]
    ) -> None:
        self._base, self._pool, self._earlier = base, pool, tuple(earlier)
        super().__init__()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._base, name)

    @property
    def support(self) -> Any:
        return self._base.support

    def log_prob(self, value: Array) -> Array:
        return self._base.log_prob(value)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """From the draws that best match the earlier sites: one, unless the user has set those."""
        pool = jnp.asarray(self._pool())
        matches = jnp.zeros(pool.shape[1], int)
        for row, value in zip(pool, self._earlier, strict=False):
            distance = jnp.abs(row - value)
            matches += distance <= NEIGHBOURHOOD * distance.min()
        best = (matches == matches.max()).astype(pool.dtype)
        return jax.random.choice(key, pool[len(self._earlier)], sample_shape, p=best / best.sum())
