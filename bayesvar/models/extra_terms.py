"""Further terms for a recursion, added to the first number of its state: lags and regressors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesvar.checks import check_count
from bayesvar.errors import InputError
from bayesvar.models.base import Array, Coefficients, Context, Day, Model, Parameter, State, lagged

MAX_TERMS = 10
# Older lags are centred on having no effect.
OLDER_SD, REGRESSOR_SD = 0.3, 0.5
# What each slope multiplies, before the model's degree is applied.
NEWS: dict[str, Callable[[Array], Array]] = {
    "slope": abs,
    "slope_up": lambda y: y.clip(min=0),
    "slope_down": lambda y: (-y).clip(min=0),
}


def with_return_lags(model: Model, lags: int) -> Model:
    """Add `slope_2`, `slope_3`, ..., on the returns of two, three, ... days before."""
    check_count("return_lags", lags, 1, MAX_TERMS)
    terms = [(name, lag) for lag in range(2, lags + 1) for name in NEWS if name in model.names]
    return _with_linear_terms(
        model,
        [Parameter(f"{name}_{lag}", 0.0, OLDER_SD) for name, lag in terms],
        lambda returns, _: [lagged(NEWS[name](returns), lag - 1) for name, lag in terms],
    )


def with_regressors(model: Model, count: int) -> Model:
    """Add `exog_1`, `exog_2`, ..., on the columns of exog after any that the model has already."""
    check_count("regressors", count, 0, MAX_TERMS)
    if not count:
        return model
    columns = range(model.data.exog_columns, model.data.exog_columns + count)

    def check(returns: np.ndarray, exog: np.ndarray) -> None:
        if model.data.check is not None:
            model.data.check(returns, exog)
        design = np.column_stack([np.ones(len(exog)), exog.reshape(len(exog), -1)[:, columns]])
        sizes = np.abs(design).max(axis=0)
        if not sizes.all() or np.linalg.matrix_rank(design / sizes) <= count:
            raise InputError(
                "A regressor in exog is constant, or repeats another, so its coefficient cannot "
                "be told from the others. Leave it out."
            )

    degree = model.hints.degree
    parameters = [
        Parameter(
            f"exog_{number}", 0.0, REGRESSOR_SD, degree, exog_units=(0,) * column + (-degree,)
        )
        for number, column in enumerate(columns, 1)
    ]
    wider = _with_linear_terms(model, parameters, lambda _, exog: [exog[:, i] for i in columns])
    own_scales = model.data.exog_scales or (lambda values, unit: 1.0,) * columns.start
    scales = own_scales + (lambda values, unit: abs(values).mean(),) * count
    data = wider.data._replace(exog_columns=columns.stop, exog_scales=scales, check=check)
    return replace(wider, data=data)


def with_var_lags(model: Model, lags: int) -> Model:
    """Add `persistence_2`, ..., on older VaR. The state becomes a tuple, newest first."""
    check_count("var_lags", lags, 1, MAX_TERMS)
    if lags == 1:
        return model
    names = [f"persistence_{lag}" for lag in range(2, lags + 1)]

    def step(b: Coefficients, states: tuple[Array, ...], day: Day) -> tuple[Array, ...]:
        older = sum(getattr(b, name) * x for name, x in zip(names, states[1:], strict=True))
        return (model.step(b, states[0], day) + older, *states[:-1])

    return replace(
        model,
        parameters=(*model.parameters, *(Parameter(name, 0.0, OLDER_SD) for name in names)),
        step=step,
        start=lambda b, first: (model.start(b, first),) * lags,
        var=lambda b, states: model.var(b, states[0]),
        stable=lambda b: stationary([b.persistence, *(getattr(b, name) for name in names)]),
    )


def stationary(weights: list[Array]) -> Array:
    """Whether an autoregression's roots lie outside the unit circle, by Levinson's step-down."""
    *rest, last = weights
    if not rest:
        return jnp.abs(last) < 1
    lower = [(a + last * b) / (1 - last**2) for a, b in zip(rest, reversed(rest), strict=True)]
    return (jnp.abs(last) < 1) & stationary(lower)


def _with_linear_terms(
    model: Model, added: list[Parameter], values: Callable[[Array, Array], list[Array]]
) -> Model:
    """Add each of the `added` coefficients times its column among `values(returns, exog)`."""
    if not added:
        return model
    own_inputs = model.data.inputs

    def inputs(returns: Array, exog: Array, context: Context) -> list[Any]:
        own = [exog[:, 0]] if own_inputs is None else own_inputs(returns, exog, context)
        return [*own, *(column**model.hints.degree for column in values(returns, exog))]

    def step(b: Coefficients, state: State, day: Day) -> State:
        own, columns = day.exog[: -len(added)], day.exog[-len(added) :]
        state = model.step(b, state, Day(day.ret, own[0] if own_inputs is None else own))
        (first, *rest), structure = jax.tree.flatten(state)
        first += sum(getattr(b, p.name) * x for p, x in zip(added, columns, strict=True))
        return jax.tree.unflatten(structure, [first, *rest])

    return replace(
        model,
        parameters=(*model.parameters, *added),
        step=step,
        data=model.data._replace(inputs=inputs),
    )
