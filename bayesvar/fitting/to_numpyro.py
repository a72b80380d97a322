"""`numpyro_model`: a CAViaR posterior for numpyro's own tools."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesvar.checks import check_alpha
from bayesvar.data.series import as_returns
from bayesvar.engine.batch import run
from bayesvar.errors import InputError
from bayesvar.fitting.argument_types import Exog, ModelLike, Prior, Values
from bayesvar.fitting.inputs import check_inputs
from bayesvar.fitting.options import check_length, check_position, check_settings, with_method
from bayesvar.fitting.position import Position
from bayesvar.forecasters.base import Sample, Settings, Windows
from bayesvar.forecasters.caviar import Caviar
from bayesvar.forecasters.har.estimate import GENERAL
from bayesvar.forecasters.har.forecaster import Har
from bayesvar.forecasters.har.links import after_lead
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.posterior import Target, prior_density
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
    ranges: pd.DataFrame | pd.Series | Literal[False] | None = None,
    market: Values | None = None,
    implied: Values | None = None,
    **options: Any,
) -> Callable[[], None]:
    """The posterior that `fit` samples, as a numpyro model with no arguments.

    Parameters
    ----------
    y, model, alpha, prior, position, exog, ranges, market, implied, **options
        As in `fit`, for a CAViaR model or `har`.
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

    forecaster = get_forecaster(model, options)
    if not isinstance(forecaster, Caviar | Har):
        raise InputError(
            f"numpyro_model takes CAViaR models and har, and {forecaster.name} is none."
        )
    settings = with_method(check_settings(Settings("smc", calibrate, prior, seed)), forecaster)
    inputs = {"exog": exog, "ranges": ranges, "market": market, "implied": implied}
    given = check_inputs(inputs, [forecaster])
    sample = Position.of(as_returns(y), check_position(position), given, [forecaster]).sample()
    check_length(len(sample.returns))
    build = _of_caviar if isinstance(forecaster, Caviar) else _of_har
    parts = build(forecaster, sample, check_alpha(alpha), settings)
    recursion, target = parts.problem.model, parts.target
    days = jax.tree.map(lambda x: x[: len(sample.returns)], parts.problem.days_in(np.float64))

    def caviar() -> None:
        drawn: list[Array] = []
        held = 0.0  # what the sites hold of the log prior
        for name in recursion.names:
            site = parts.site(drawn)
            drawn.append(numpyro.sample(name, site))
            held += site.log_prob(drawn[-1])
        params = parts.standardised(jnp.stack(drawn))
        state, _, density = plain_evaluate(recursion, params, days, target)
        whole, valid = prior_density(recursion, params, target), density > -jnp.inf
        numpyro.factor("prior", jnp.where(valid, whole - held, 0))
        numpyro.factor("likelihood", jnp.where(valid, density - whole, -jnp.inf))
        outputs = parts.in_units(recursion.outputs(recursion.named(params), state))
        for name, value in zip(("var", "es"), outputs, strict=False):
            numpyro.deterministic(name, value)

    return caviar


class _Parts(NamedTuple):
    """A posterior in the terms that samplers work in, and the way to and from the user's.

    Attributes:
        site: (the earlier coefficients) -> the next one's distribution, in the user's terms.
        standardised: (the user's coefficients) -> the problem's.
        in_units: (the problem's outputs for the next day) -> the user's.
    """

    problem: Problem
    target: Target
    site: Callable[[list[Array]], Any]
    standardised: Callable[[Array], Array]
    in_units: Callable[[Array], Array]


def _of_caviar(forecaster: Any, sample: Sample, alpha: float, settings: Settings) -> _Parts:
    from bayesvar.fitting.prior_draws import PooledSite, prior_pool

    problem = forecaster.problem(sample, sample, alpha, settings)
    if settings.calibrate:
        target = run(init(problem, _whole(problem)))[0].populations[0].target
    else:
        target = _target(problem, 1.0)
    pool, units = cache(partial(prior_pool, problem)), problem.param_units

    def site(earlier: list[Array]) -> Any:
        p, unit = problem.model.parameters[len(earlier)], units[len(earlier)]
        own = _independent(settings, p.name, p.mean * unit, p.sd * unit)
        return own if settings.prior == "flat" else PooledSite(own, pool, earlier)

    return _Parts(problem, target, site, problem.standardised, lambda x: problem.unit * x)


def _of_har(forecaster: Any, sample: Sample, alpha: float, settings: Settings) -> _Parts:
    """Its signals do not depend on the coefficients, so a fit works them out once."""
    pilot = run(forecaster.fit_async(sample, alpha, replace(settings, calibrate=True)))
    view = pilot.standardised
    problem = GENERAL.problem(view.sample, view.sample, alpha, view.settings(settings))
    target = _target(problem, pilot.diagnostics["power"] if settings.calibrate else 1.0)

    def site(earlier: list[Array]) -> Any:
        row = len(earlier)
        return _independent(settings, pilot.names[row], view.prior.mean[row], view.prior.sd[row])

    def in_units(var: Array) -> Array:
        return after_lead(var * view.prior_var[-1], view.outlook.lead[-1])

    return _Parts(problem, target, site, view.deviations, in_units)


def _whole(problem: Problem) -> Windows:
    return Windows.expanding(len(problem.returns), len(problem.returns))


def _target(problem: Problem, power: float) -> Target:
    return Target._make(x[0] for x in problem.targets(_whole(problem), power, 1.0))


def _independent(settings: Settings, name: str, mean: float, sd: float) -> Any:
    """A coefficient's own prior, before the limits and the factor that tie it to the others."""
    from numpyro import distributions

    if settings.prior == "flat":
        return distributions.ImproperUniform(distributions.constraints.real, (), ())
    given = settings.prior if isinstance(settings.prior, dict) else {}
    return given.get(name, distributions.Normal(mean, sd))
