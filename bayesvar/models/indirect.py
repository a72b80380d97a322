"""The VaR that a GARCH(1, 1) process implies, whatever its errors' distribution.

The state is squared VaR, so the recursion is linear and the root stays off its critical path.
A negative state gives a VaR of NaN, which rejects the draw.
"""

import jax.numpy as jnp

from bayesvar.models.absolute import SOURCE, forgets
from bayesvar.models.base import About, Array, Coefficients, Day, Hints, Model, Parameter


def square(_: Coefficients, var: Array) -> Array:
    return var**2


def root(_: Coefficients, squared: Array) -> Array:
    return jnp.sqrt(squared)


def _step(b: Coefficients, squared: Array, day: Day) -> Array:
    return b.intercept + b.slope * day.ret**2 + b.persistence * squared


IG = Model(
    name="ig",
    # The intercept and the slope carry the square of the errors' quantile, which is 6 at 1%.
    parameters=(
        Parameter("intercept", 0.0, 0.8, units=2, weak_sd=2.5),
        Parameter("persistence", 0.9, 0.2, weak_sd=0.3),
        Parameter("slope", 0.2, 0.7, weak_sd=3.0),
    ),
    step=_step,
    start=square,
    var=root,
    stable=forgets,
    hints=Hints(degree=2),
    about=About(
        title="Indirect GARCH",
        equation="sqrt(intercept + persistence V^2 + slope y^2)",
        source=SOURCE,
    ),
)
