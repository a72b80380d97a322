"""`define_model`: a user's own CAViaR recursion."""

import inspect
import keyword
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.checks import check_count
from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.forecasters.caviar.units import with_units
from bayesvar.models.base import (
    Array,
    Coefficients,
    Data,
    Day,
    Hints,
    Model,
    Parameter,
    Score,
    State,
)
from bayesvar.models.joint_es import with_joint_density

Function = Callable[..., Any]

TRIAL_ALPHA = 0.05  # the level at which a model is checked, and told from others


def define_model(
    name: str,
    step: Function,
    parameters: Mapping[str, tuple[float, float]],
    *,
    units: Mapping[str, int] | None = None,
    stable: Function | None = None,
    exog: bool | int = False,
    smooth: bool = True,
    start: Function | None = None,
    var: Function | None = None,
    es: Function | None = None,
    extra_log_density: Function | None = None,
    exog_units: float = 0,
) -> Forecaster:
    """Make a model that `fit`, `fix`, `backtest` and `simulate` take in place of a name.

    Write its functions with `jax.numpy`, element by element. In each, `b` has the coefficients as
    attributes. A function that has a further argument named `alpha` is given the level.

    Parameters
    ----------
    name
        What tables and saved fits call it.
    step
        `step(b, state, ret)` gives today's state from yesterday's state and return. Without
        `start`, the state is VaR.
    parameters
        For each coefficient, the mean and standard deviation of its normal prior, for returns
        and exogenous values whose size is about 1.
    units
        The power of the returns' unit that a coefficient carries, such as `{"intercept": 1}`.
        Those left out are ratios, or intercepts of logarithms.
    stable
        `stable(b)` says which coefficients the prior allows, such as `abs(b.persistence) < 1`.
    exog
        Whether `step` takes a fourth argument, yesterday's exogenous value. A number above 1
        makes that a tuple of so many.
    smooth
        False if the loss has no useful gradient, or jumps, so that the methods do not rely on one.
    start
        `start(b, var)` gives the first day's state, an array or a tuple of them, from its VaR.
    var
        `var(b, state)` reads a day's VaR from its state.
    es
        `es(b, state)` reads its ES, which is raised to VaR if it is lower. The samplers then use
        the joint likelihood of VaR and ES, and `pinball` the FZ0 loss.
    extra_log_density
        A further term of a day's log likelihood, such as that of a measurement equation. It
        takes the arguments of `step`: the day's state, return and exogenous value.
    exog_units
        The power of the returns' unit that exog carries: 1 for a realised volatility, and 2
        for a realised variance.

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
    if not (isinstance(exog_units, Real) and np.isfinite(exog_units)) or (exog_units and not exog):
        raise InputError(
            f"exog_units is a power such as 1 or 2, for a model with exog=True; got {exog_units!r}."
        )
    columns = check_count("exog", int(exog), 0)
    given = {
        "step": step,
        "stable": stable,
        "start": start,
        "var": var,
        "es": es,
        "extra_log_density": extra_log_density,
    }
    functions = {role: function for role, function in given.items() if function is not None}
    for role, function in functions.items():
        if not callable(function):
            raise InputError(f"{role} must be a function; got {function!r}.")
    declared = Model(
        name=str(name),
        parameters=_parameters(parameters, dict(units or {})),
        step=step,
        data=Data(exog_columns=columns),
        hints=Hints(smooth=smooth, costly=extra_log_density is not None),
    )
    declared = _checked(_assembled(declared, functions, TRIAL_ALPHA), exog_units)

    def at_level(alpha: float) -> Model:
        model = _assembled(declared, functions, alpha)
        return with_joint_density(model) if model.has_es else model

    takes_level = any("alpha" in _arguments(function) for function in functions.values())
    return replace(Caviar.of(at_level(TRIAL_ALPHA)), at_level=at_level if takes_level else None)


def _assembled(declared: Model, functions: Mapping[str, Function], alpha: float) -> Model:
    """The model with the user's functions, by their role, in the form that the engine calls."""
    own = {role: _given_level(function, alpha) for role, function in functions.items()}
    has_exog = declared.data.exog_columns > 0

    def on_a_day(role: str, b: Coefficients, state: State, day: Day) -> State:
        arguments = (day.ret, day.exog) if has_exog else (day.ret,)
        return own[role](b, state, *arguments)

    def step(b: Coefficients, state: State, day: Day) -> State:
        return jax.tree.map(_like, on_a_day("step", b, state, day), state)

    def start(b: Coefficients, first: Array) -> State:
        return jax.tree.map(lambda x: _like(x, first), own["start"](b, first))

    def es(b: Coefficients, state: State) -> Array:
        given, least = own["es"](b, state), var(b, state)
        return jnp.where(given < least, least, given)  # quicker than `maximum`, and keeps a NaN

    var = own.get("var", Model.var)
    model = replace(
        declared,
        step=step,
        start=start if "start" in own else Model.start,
        var=var,
        es=es if "es" in own else None,
        stable=own.get("stable", Model.stable),
    )
    if "extra_log_density" not in own:
        return model

    def step_and_sum(b: Coefficients, both: tuple[State, Array], day: Day) -> State:
        state, total = both
        term = on_a_day("extra_log_density", b, state, day)
        return step(b, state, day), total + _like(term, total)

    return replace(
        model,
        step=step_and_sum,
        start=lambda b, first: (model.start(b, first), jnp.zeros_like(first)),
        var=lambda b, both: var(b, both[0]),
        es=(lambda b, both: es(b, both[0])) if model.has_es else None,
        score=Score(extra_log_density=lambda both: both[1]),
    )


def _like(value: Any, other: Array) -> Array:
    """A part of a state keeps its shape and type from day to day, even if it is a constant."""
    return jnp.broadcast_to(value, other.shape).astype(other.dtype)


def _arguments(function: Function) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except ValueError:  # some compiled functions have no signature
        return {}


def _given_level(function: Function, alpha: float) -> Function:
    """The function, with its argument `alpha` filled in wherever that stands."""
    names = list(_arguments(function))
    if "alpha" not in names:
        return function
    place = names.index("alpha")

    def filled(*values: Any) -> Any:
        later = dict(zip(names[place + 1 :], values[place:], strict=False))
        return function(*values[:place], alpha=alpha, **later)

    return filled


def _checked(model: Model, exog_units: float) -> Model:
    try:
        return with_units(model, exog_units)
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(
            f"The functions of {model.name} cannot be compiled. Use jax.numpy, with jnp.where in "
            "place of if, and only the declared parameters. A state of several numbers needs "
            "start= and var=, and step must return as many as start does. "
            f"Cause: {str(error).splitlines()[0]}"
        ) from error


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
