"""VaR that follows the size of yesterday's return (Engle and Manganelli, 2004)."""

import jax.numpy as jnp

from bayesvar.models.base import About, Array, Coefficients, Day, Model, Parameter

SOURCE = "Engle and Manganelli (2004)"

INTERCEPT = Parameter("intercept", 0.0, 0.7, units=1)
PERSISTENCE = Parameter("persistence", 0.85, 0.3)
SLOPE = Parameter("slope", 0.1, 0.6, weak_sd=1.5)


def forgets(b: Coefficients) -> Array:
    return jnp.abs(b.persistence) < 1


def _symmetric(b: Coefficients, var: Array, day: Day) -> Array:
    return b.intercept + b.slope * jnp.abs(day.ret) + b.persistence * var


def _asymmetric(b: Coefficients, var: Array, day: Day) -> Array:
    slope = jnp.where(day.ret > 0, b.slope_up, b.slope_down)
    return b.intercept + slope * jnp.abs(day.ret) + b.persistence * var


def _shifted(b: Coefficients, var: Array, day: Day) -> Array:
    return b.intercept + b.slope * jnp.abs(day.ret - b.shift) + b.persistence * var


SAV = Model(
    name="sav",
    parameters=(INTERCEPT, PERSISTENCE, SLOPE),
    step=_symmetric,
    stable=forgets,
    about=About(
        title="Symmetric absolute value",
        equation="intercept + persistence V + slope |y|",
        source=SOURCE,
    ),
)

AS = Model(
    name="as",
    parameters=(
        INTERCEPT,
        PERSISTENCE,
        SLOPE._replace(name="slope_up"),
        SLOPE._replace(name="slope_down"),
    ),
    step=_asymmetric,
    stable=forgets,
    about=About(
        title="Asymmetric slope",
        equation="intercept + persistence V + slope_up max(y, 0) + slope_down max(-y, 0)",
        source=SOURCE,
    ),
)

AAV = Model(
    name="aav",
    parameters=(INTERCEPT, PERSISTENCE, SLOPE, Parameter("shift", 0.0, 0.7, units=1)),
    step=_shifted,
    stable=forgets,
    about=About(
        title="Asymmetric absolute value",
        equation="intercept + persistence V + slope |y - shift|",
        source="Engle and Manganelli (1999)",
    ),
)
