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


def with_shortfall(model: Model, form: str) -> Model:
    """Join ES to a recursion for VaR that takes no inputs of its own."""
    if check_choice("form", form, ("multiple", "additive")) == "multiple":
        return _joint(model, MULTIPLE, "ES = (1 + exp(es_log_excess)) V")

    def step(b: Coefficients, state: tuple[Array, Array], day: Day) -> tuple[Array, Array]:
        var, gap = state
        excess = -day.ret - var
        after_hit = b.es_intercept + b.es_slope * excess + b.es_persistence * gap
        return model.step(b, var, day), jnp.where(excess > 0, after_hit, gap)

    def stable(b: Coefficients) -> Array:
        positive = (b.es_intercept >= 0) & (b.es_slope >= 0) & (b.es_persistence >= 0)
        return model.stable(b) & positive & (b.es_persistence < 1)

    with_gap = replace(
        model,
        step=step,
        start=lambda b, var: (var, USUAL_EXCESS * jnp.abs(var)),
        var=lambda b, state: state[0],
        stable=stable,
    )
    equation = "ES = V + x; a hit sets x to es_intercept + es_slope excess + es_persistence x"
    return _joint(with_gap, ADDITIVE, equation)


def _joint(model: Model, added: tuple[Parameter, ...], equation: str) -> Model:
    def shortfall(b: Coefficients, state: State) -> Array:
        var = model.var(b, state)
        return var * (1 + jnp.exp(b.es_log_excess)) if added is MULTIPLE else var + state[1]

    def neg_log_density(b: Coefficients, state: State, day: Day) -> Array:
        var, es, (alpha,) = model.var(b, state), shortfall(b, state), day.exog
        return jnp.log(es) + check_loss(day.ret, var, alpha) / (alpha * es)

    return replace(
        model,
        name=f"{model.name}-es",
        parameters=(*model.parameters, *added),
        es=shortfall,
        data=model.data._replace(inputs=lambda returns, exog, context: [context.alpha]),
        score=model.score._replace(neg_log_density=neg_log_density, calibrates_density=True),
        about=About(
            title=f"{model.about.title}, with ES",
            equation=f"{model.name}, and {equation}",
            source="Taylor (2019)",
        ),
    )
