"""`har` as the samplers see it, after Corsi's (2009) heterogeneous autoregression.

The scale and the signals are recursions in the data alone (`recursion`), so they run once for all
the draws. What is left for a sweep is VaR over the scale: the exponential of the weighted signals.
"""

from dataclasses import replace
from functools import reduce

import jax.numpy as jnp

from bayesvar.models.base import About, Array, Coefficients, Data, Day, Hints, Model, Parameter

# `level` multiplies a column of ones, and each other coefficient the signal of its name.
NAMES = ("level", "fast", "slow", "trend", "momentum", "drift", "tails", "season", "habit")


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
