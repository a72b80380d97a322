"""`numpyro_model`: a CAViaR posterior for numpyro's own tools."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.checks import check_alpha
from bayesvar.data.series import as_returns
from bayesvar.engine.batch import run
from bayesvar.engine.scan import first_state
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
from bayesvar.inference.posterior import neg_log_likelihood, total_loss
from bayesvar.inference.priors import supported
from bayesvar.inference.smc.sampler import init
from bayesvar.models.base import Array, Day, State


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
        next day's VaR as "var".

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
    from numpyro import distributions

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
    power = run(init(problem, window))[0].power if calibrate else 1.0
    target = jax.tree.map(lambda x: x[0], problem.targets(window, power, 1.0))
    recursion, units = problem.model, problem.param_units
    days = jax.tree.map(lambda x: x[:n], problem.days_in(np.float64))

    def prior_of(number: int) -> Any:
        p = recursion.parameters[number]
        if settings.prior == "flat":
            return distributions.ImproperUniform(distributions.constraints.real, (), ())
        if p.user_prior is not None:
            return p.user_prior.distribution
        return distributions.Normal(p.mean * units[number], p.sd * units[number])

    def caviar() -> None:
        drawn = [numpyro.sample(name, prior_of(i)) for i, name in enumerate(recursion.names)]
        params = jnp.stack(drawn) / units
        b = recursion.named(params)

        # A plain scan, unlike the samplers' sweep, can be differentiated in reverse.
        def one_day(state: State, day: Day) -> tuple[State, tuple[Array, Array]]:
            after = recursion.step(b, state, day)
            return after, (
                recursion.day_loss(b, state, day, problem.alpha),
                recursion.var(b, after),
            )

        last, (losses, var) = jax.lax.scan(one_day, first_state(recursion, b, target.first), days)
        loss = total_loss(recursion, last, losses.sum(), target)
        valid = supported(recursion, params) & (var > target.floor).all()
        likelihood = -power * neg_log_likelihood(recursion, loss, n, problem.alpha)
        numpyro.factor("likelihood", jnp.where(valid, likelihood, -jnp.inf))
        numpyro.deterministic("var", var[-1] * problem.unit)

    return caviar
