"""Joint VaR and expected shortfall (Taylor, 2019).

The Skewed-Laplace scale is tied to ES, so that minus a day's log density is

    log(ES) + check loss / (alpha ES).
"""

from dataclasses import replace

import jax.numpy as jnp

from bayesvar.checks import check_choice
from bayesvar.models.base import (
    About,
    Array,
    Coefficients,
    Context,
    Day,
    Model,
    Parameter,
    State,
    check_loss,
)

# ES exceeds VaR by 15% for normal returns at 1%, and by 70% for t(3) at 5%.
USUAL_EXCESS = 0.3
MULTIPLE = (Parameter("es_log_excess", -1.2, 0.8),)
ADDITIVE = (
    Parameter("es_intercept", 0.2, 0.4, units=1),
    Parameter("es_slope", 0.1, 0.3),
    Parameter("es_persistence", 0.6, 0.4),
)


def with_joint_density(model: Model) -> Model:
    """Score a model's VaR and ES together. The level comes first in `day.exog`, before any
    exogenous series."""
    shortfall, columns = model.es, range(model.data.exog_columns)
    assert shortfall is not None

    def neg_log_density(b: Coefficients, state: State, day: Day) -> Array:
        var, es, alpha = model.var(b, state), shortfall(b, state), day.exog[0]
        return jnp.log(es) + check_loss(day.ret, var, alpha) / (alpha * es)

    def inputs(returns: Array, exog: Array, context: Context) -> list[Array]:
        return [context.alpha, *(exog[:, column] for column in columns)]

    def step(b: Coefficients, state: State, day: Day) -> State:
        return model.step(
            b, state, Day(day.ret, day.exog[1] if len(columns) == 1 else day.exog[1:])
        )

    return replace(
        model,
        step=step,
        data=model.data._replace(inputs=inputs),
        score=model.score._replace(neg_log_density=neg_log_density, calibrates_density=True),
    )


def with_shortfall(model: Model, form: str) -> Model:
    """Join ES to a recursion whose state is VaR, and that takes no inputs of its own."""
    joined = FORMS[check_choice("form", form, FORMS)](model)
    about = About(
        title=f"{model.about.title}, with ES",
        equation=f"{model.name}, and {joined.about.equation}",
        source="Taylor (2019)",
    )
    return with_joint_density(replace(joined, name=f"{model.name}-es", about=about))


def _multiple(model: Model) -> Model:
    return replace(
        model,
        parameters=(*model.parameters, *MULTIPLE),
        es=lambda b, var: var * (1 + jnp.exp(b.es_log_excess)),
        about=About(equation="ES = (1 + exp(es_log_excess)) V"),
    )


def _additive(model: Model) -> Model:
    def step(b: Coefficients, state: tuple[Array, Array], day: Day) -> tuple[Array, Array]:
        var, gap = state
        excess = -day.ret - var
        after_hit = b.es_intercept + b.es_slope * excess + b.es_persistence * gap
        return model.step(b, var, day), jnp.where(excess > 0, after_hit, gap)

    def stable(b: Coefficients) -> Array:
        positive = (b.es_intercept >= 0) & (b.es_slope >= 0) & (b.es_persistence >= 0)
        return model.stable(b) & positive & (b.es_persistence < 1)

    equation = "ES = V + x; a hit sets x to es_intercept + es_slope excess + es_persistence x"
    return replace(
        model,
        parameters=(*model.parameters, *ADDITIVE),
        step=step,
        start=lambda b, var: (var, USUAL_EXCESS * jnp.abs(var)),
        var=lambda b, state: state[0],
        es=lambda b, state: state[0] + state[1],
        stable=stable,
        about=About(equation=equation),
    )


FORMS = {"multiple": _multiple, "additive": _additive}
