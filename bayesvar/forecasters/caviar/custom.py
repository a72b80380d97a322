"""`define_model`: a user's own CAViaR recursion."""

import keyword
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.engine.program import own_settings
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.models.base import Array, Coefficients, Data, Day, Hints, Model, Parameter

PROBES, OTHER_UNIT = 64, 3.0
STRETCH = 5  # takes the probes far enough from the prior's mean to meet the limits of stability


def define_model(
    name: str,
    step: Callable[..., jax.Array],
    parameters: Mapping[str, tuple[float, float]],
    *,
    units: Mapping[str, int] | None = None,
    stable: Callable[[Coefficients], jax.Array] | None = None,
    exog: bool = False,
    smooth: bool = True,
) -> Forecaster:
    """Make a model that `fit`, `fix`, `backtest` and `simulate` take in place of a name.

    Parameters
    ----------
    name
        What tables and saved fits call it.
    step
        `step(b, var, ret)` gives today's VaR from yesterday's VaR and return, where `b` has each
        coefficient as an attribute. Write it with `jax.numpy`, element by element.
    parameters
        For each coefficient, the mean and standard deviation of its normal prior, for returns
        with a standard deviation of about 1.
    units
        The power of the returns' unit that a coefficient carries, such as `{"intercept": 1}`.
        Those left out are ratios.
    stable
        `stable(b)` says which coefficients the prior allows, such as `abs(b.persistence) < 1`.
    exog
        Whether `step` takes a fourth argument: the exogenous value, in its own units.
    smooth
        False if the loss has no useful gradient, so that `pinball` searches without one.

    Returns
    -------
    Forecaster
        The model. Keep it, since compiled programs belong to the object.

    Examples
    --------
    >>> import bayesvar as bv
    >>> def step(b, var, ret):
    ...     return b.intercept + b.persistence * var + b.slope * abs(ret)
    >>> priors = {"intercept": (0, 0.7), "persistence": (0.85, 0.3), "slope": (0.3, 0.6)}
    >>> own = bv.define_model("own", step, priors, units={"intercept": 1})
    >>> fit = bv.fix(bv.example("sp500"), own, [0.1, 0.9, 0.25])
    >>> fit.forecast()["var"].round(2).item()
    4.51
    """

    def one_day(b: Coefficients, var: Array, day: Day) -> Array:
        value = step(b, var, day.ret, day.exog) if exog else step(b, var, day.ret)
        return jnp.broadcast_to(value, var.shape).astype(var.dtype)

    model = Model(
        name=str(name),
        parameters=_parameters(parameters, dict(units or {})),
        step=one_day,
        stable=stable or Model.stable,
        data=Data(exog_columns=int(exog)),
        hints=Hints(smooth=smooth),
    )
    _check_units(model)
    return Caviar.of(model)


def _parameters(priors: Any, units: dict[str, int]) -> tuple[Parameter, ...]:
    if not isinstance(priors, Mapping) or not priors:
        raise InputError("parameters must map each name to (mean, sd), as {'slope': (0.1, 0.6)}.")
    for name in units.keys() - priors.keys():
        raise InputError(f"units names {name!r}, which is not among the parameters.")
    for name, prior in priors.items():
        if not str(name).isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
            raise InputError(f"{name!r} cannot name a coefficient. Use a plain Python name.")
        if np.shape(prior) != (2,) or not np.isfinite(prior).all() or prior[1] <= 0:
            raise InputError(f"The prior for {name} must be (mean, sd) with sd > 0; got {prior!r}.")
    return tuple(
        Parameter(name, float(mean), float(sd), units.get(name, 0))
        for name, (mean, sd) in priors.items()
    )


def probes(model: Model) -> np.ndarray:
    """Points to try a step at: a row for each coefficient, then VaR, the return and exog."""
    noise = np.random.default_rng(0).normal(size=(len(model.parameters) + 3, PROBES))
    params = [p.mean + 0.3 * p.sd * z for p, z in zip(model.parameters, noise, strict=False)]
    return np.array([*params, np.exp(0.7 + 0.3 * noise[-3]), 1.5 * noise[-2], noise[-1]])


def behaviour(model: Model, points: np.ndarray) -> np.ndarray:
    """Numbers that tell one definition from another, since functions cannot be compared."""
    means = np.array([[p.mean] for p in model.parameters])

    def answers(points: Array) -> Array:
        params, (var, ret, exog) = points[:-3], points[-3:]
        far = model.named(means + STRETCH * (params - means))
        stable = jnp.broadcast_to(model.stable(far), var.shape)
        return jnp.append(model.step(model.named(params), var, Day(ret, exog)), stable)

    declared = [(p.mean, p.sd, p.units) for p in model.parameters]
    with own_settings(x64=False):
        found = np.asarray(jax.jit(answers)(points))
    return np.r_[np.ravel(declared), model.hints.smooth, model.data.exog_columns, found]


def _check_units(model: Model) -> None:
    """Fits run on standardised returns, so a wrong unit would give wrong coefficients."""
    *params, var, ret, exog = probes(model)

    def next_var(unit: Array) -> Array:
        b = model.in_units(params, unit)
        model.stable(b)
        return model.step(b, unit * var, Day(unit * ret, jnp.asarray(exog))) / unit

    try:
        with own_settings(x64=False):
            results = [np.asarray(jax.jit(next_var)(unit)) for unit in (1.0, OTHER_UNIT)]
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"The functions of {model.name} cannot be compiled. Use jax.numpy, with jnp.where in "
            f"place of if, and only the declared parameters. Cause: {str(error).splitlines()[0]}"
        ) from error
    if not np.allclose(results[0], results[1], rtol=1e-3, atol=1e-4, equal_nan=True):
        raise InputError(
            f"The VaR of {model.name} does not scale with the returns. Declare the coefficients "
            "that carry their unit, as units={'intercept': 1}, and make any constant that does "
            "so a coefficient."
        )
