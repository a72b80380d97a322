"""The VaR that a GARCH(1, 1) process implies, whatever its error law.

The state is squared VaR, so the recursion is linear and the root stays off its critical path.
A negative state gives a VaR of NaN, which rejects the draw.
"""

import jax.numpy as jnp

from bayesvar.models.absolute import PERSISTENCE, SOURCE, forgets
from bayesvar.models.base import Array, Coefficients, Day, Model, Parameter


def square(_: Coefficients, var: Array) -> Array:
    return var**2


def root(_: Coefficients, squared: Array) -> Array:
    return jnp.sqrt(squared)


def _step(b: Coefficients, squared: Array, day: Day) -> Array:
    return b.intercept + b.slope * day.ret**2 + b.persistence * squared


IG = Model(
    name="ig",
    # Wider than the priors of `sav`, because squared VaR is several times VaR.
    parameters=(
        Parameter("intercept", 0.0, 2.0, units=2),
        PERSISTENCE,
        Parameter("slope", 0.2, 1.2),
    ),
    step=_step,
    start=square,
    var=root,
    stable=forgets,
    degree=2,
    title="Indirect GARCH",
    equation="sqrt(intercept + persistence V^2 + slope y^2)",
    source=SOURCE,
)
