"""`numpyro_model`: a CAViaR posterior for numpyro's own tools."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.checks import check_alpha
from bayesvar.data.series import as_returns
from bayesvar.engine.batch import run
from bayesvar.errors import InputError
from bayesvar.fitting.argument_types import Exog, ModelLike, Prior, Values
from bayesvar.fitting.inputs import check_exog
from bayesvar.fitting.options import (
    check_length,
    check_position,
    check_settings,
)
from bayesvar.fitting.position import Position
from bayesvar.forecasters.base import Settings, Windows
from bayesvar.forecasters.caviar import Caviar
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.posterior import prior_density
from bayesvar.inference.problem import Problem
from bayesvar.inference.pure import plain_evaluate
from bayesvar.inference.smc.sampler import init
from bayesvar.models.base import Array


def numpyro_model(
    y: Values,
    model: ModelLike = "as",
    alpha: float = 0.01,
    *,
    calibrate: bool = True,
    prior: Prior = "weak",
    position: str = "long",
    exog: Exog | None = None,
    seed: int = 0,
    **options: Any,
) -> Callable[[], None]:
    """The posterior that `fit` samples, as a numpyro model with no arguments.

    Parameters
    ----------
    y, model, alpha, prior, position, exog, **options
        As in `fit`, for a CAViaR model.
    calibrate, seed
        As in `fit`. Calibration runs its pilot fit now.

    Returns
    -------
    callable
        It has a sample site for each coefficient, in the units of the returns, and records the
        next day's VaR as "var", and any ES of the model's own as "es". Draws from its prior, as
        by `Predictive`, keep to the prior's limits.

    Examples
    --------
    >>> import bayesvar as bv
    >>> from numpyro import handlers
    >>> model = bv.numpyro_model(bv.example("sp500"), "sav", calibrate=False)
    >>> at = {"intercept": 0.1, "persistence": 0.9, "slope": 0.25}
    >>> sites = handlers.trace(handlers.substitute(model, at)).get_trace()
    >>> round(float(sites["var"]["value"]), 2)
    4.51
    """
    import numpyro

    from bayesvar.fitting.prior_draws import PooledSite, prior_pool

    forecaster = get_forecaster(model, options)
    if not isinstance(forecaster, Caviar):
        raise InputError(f"numpyro_model takes CAViaR models, and {forecaster.name} is none.")
    settings = check_settings(Settings("smc", calibrate, prior, seed))
    side, series = check_position(position), check_exog(exog, [forecaster])
    sample = Position(as_returns(y), side, series).sample()
    n = len(sample.returns)
    check_length(n)
    problem = forecaster.problem(sample, sample, check_alpha(alpha), settings)
    window = Windows.expanding(n, n)
    if calibrate:
        target = run(init(problem, window))[0].populations[0].target
    else:
        target = jax.tree.map(lambda x: x[0], problem.targets(window, 1.0, 1.0))
    recursion, days = problem.model, jax.tree.map(lambda x: x[:n], problem.days_in(np.float64))
    bases = [_base(problem, row) for row in range(len(recursion.names))]
    pool = cache(partial(prior_pool, problem))

    def caviar() -> None:
        drawn: list[Array] = []
        for name, base in zip(recursion.names, bases, strict=True):
            site = base if settings.prior == "flat" else PooledSite(base, pool, drawn)
            drawn.append(numpyro.sample(name, site))
        params = problem.standardised(jnp.stack(drawn))
        state, _, density = plain_evaluate(recursion, params, days, target)
        prior = prior_density(recursion, params, target)
        held = sum(base.log_prob(x) for base, x in zip(bases, drawn, strict=True))
        valid = density > -jnp.inf
        numpyro.factor("prior", jnp.where(valid, prior - held, 0))  # what the sites lack of it
        numpyro.factor("likelihood", jnp.where(valid, density - prior, -jnp.inf))
        outputs = problem.unit * recursion.outputs(recursion.named(params), state)
        for name, value in zip(("var", "es"), outputs, strict=False):
            numpyro.deterministic(name, value)

    return caviar


def _base(problem: Problem, row: int) -> Any:
    """A coefficient's own prior in the user's units, before the prior's limits and factor."""
    from numpyro import distributions

    p, unit = problem.model.parameters[row], problem.param_units[row]
    if p.user_prior is not None:
        return p.user_prior.distribution
    if problem.settings.prior == "flat" or p.shifts:
        return distributions.ImproperUniform(distributions.constraints.real, (), ())
    return distributions.Normal(p.mean * unit, p.sd * unit)
