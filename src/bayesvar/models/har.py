"""`har`: a CAViaR model on several time scales, after Corsi's (2009) heterogeneous autoregression.

    VaR = scale * exp(level + fast * x_fast + ... + habit * x_habit)

The scale and the signals x are recursions in the data alone (`har_signals`), so they run once for
all the draws, and the scan is left with VaR over the scale.
"""

import jax.numpy as jnp

from bayesvar.models.base import Array, Coefficients, Day, Model, Parameter
from bayesvar.models.har_signals import Signals

# `level` multiplies a column of ones, and each other coefficient the signal of its name.
NAMES = ("level", *Signals._fields[1:])


def _step(b: Coefficients, _: Array, day: Day) -> Array:
    return jnp.exp(sum(weight * signal for weight, signal in zip(b, day.exog, strict=True)))


# A prior's means and widths are moved into the data, which leaves each coefficient standard
# normal. So one compiled program serves every VaR level and prior.
HAR = Model(
    name="har",
    parameters=tuple(Parameter(name, 0.0, 1.0) for name in NAMES),
    step=_step,
    initial_value=lambda returns, alpha: 1.0,
    inputs=lambda returns, exog, context: list(exog.T),
    exog_columns=len(NAMES),
    recursive=False,
    title="Heterogeneous time scales, with a prior learnt across markets",
    equation="scale exp(level + weighted signals), from averages of returns and ranges",
    source="after Corsi (2009)",
)
