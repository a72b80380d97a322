"""`har`: a CAViaR model on several time scales, after Corsi's (2009) heterogeneous autoregression.

    VaR = scale * exp(level + fast * x_fast + ... + habit * x_habit)

The scale and the signals x are recursions in the data alone (`har_signals`), so they run once for
all the draws, and the scan is left with VaR over the scale.
"""

from dataclasses import replace
from functools import reduce

import jax.numpy as jnp

from bayesvar.models.base import About, Array, Coefficients, Data, Day, Hints, Model, Parameter
from bayesvar.models.har_signals import Signals

# `level` multiplies a column of ones, and each other coefficient the signal of its name.
NAMES = ("level", *Signals._fields[1:])


def _tilt(b: Coefficients, day: Day) -> Array:
    return reduce(jnp.add, (weight * signal for weight, signal in zip(b, day.exog, strict=True)))


def _exp_near_zero(x: Array) -> Array:
    """Off by about x^4 / 12,000, at a third of the cost of `exp`, which would dominate a sweep."""
    return (1 + x * (1 / 8 + x * (1 / 128 + x * (1 / 3072)))) ** 8


HAR = Model(
    name="har",
    parameters=tuple(Parameter(name, 0.0, 1.0) for name in NAMES),
    step=lambda b, _, day: jnp.exp(_tilt(b, day)),
    data=Data(
        initial_value=lambda returns, alpha: 1.0,
        inputs=lambda returns, exog, context: list(exog.T),
        exog_columns=len(NAMES),
    ),
    hints=Hints(recursive=False),
    about=About(
        title="Heterogeneous time scales, with a prior learnt across markets",
        equation="scale exp(level + weighted signals), from averages of returns and ranges",
        source="after Corsi (2009)",
    ),
)
# What is fitted. A prior's means and widths are moved into the data, which leaves each coefficient
# standard normal and the tilt small. So one compiled program serves every VaR level and prior.
STANDARDISED = replace(HAR, step=lambda b, _, day: _exp_near_zero(_tilt(b, day)))
