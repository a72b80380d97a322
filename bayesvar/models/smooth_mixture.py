"""A mixture of three normals whose weights move with past returns: Geweke and Keane (2007).

With y yesterday's return and A a geometrically weighted mean of past absolute returns,

    u = slope y + slope_average A
    P(not calm) = logistic(u - cut),    P(wild) = logistic(u - cut - gap).

The number of components, the ordered logit and the priors are this project's choices. Ordering
the weights and the spreads leaves the components no labels to swap.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import sigmoid

from bayesvar.models.base import (
    About,
    Array,
    Coefficients,
    Data,
    Day,
    Hints,
    Model,
    Parameter,
    Score,
)
from bayesvar.models.garch import HALF_LOG_TWO_PI, early_mean_square

AVERAGE_DECAY = 0.95
# For returns of scale 1. A narrower component could sit on the zeros of days without trading,
# where the likelihood has no bound.
NARROWEST = 0.1


class Past(NamedTuple):
    average: Array
    latest: Array


def shares(not_calm: Array, wild: Array) -> tuple[Array, Array, Array]:
    return 1 - not_calm, not_calm - wild, wild


def components(b: Coefficients) -> list[tuple[Array, Array]]:
    """The mean and the standard deviation of each."""
    return [(b.mean_calm, b.sd_calm), (b.mean_middle, b.sd_middle), (b.mean_wild, b.sd_wild)]


def _first_average(returns: np.ndarray, alpha: float) -> float:
    return math.sqrt(2 / math.pi * early_mean_square(returns, alpha))


def _step(_: Coefficients, past: Past, day: Day) -> Past:
    average = AVERAGE_DECAY * past.average + (1 - AVERAGE_DECAY) * jnp.abs(day.ret)
    return Past(average, jnp.zeros_like(average) + day.ret)


def _chances(b: Coefficients, past: Past) -> tuple[Array, Array]:
    u = b.slope * past.latest + b.slope_average * past.average - b.cut
    return sigmoid(u), sigmoid(u - b.gap)


def _neg_log_density(b: Coefficients, past: Past, day: Day) -> Array:
    squares = [((day.ret - mean) * (1 / sd)) ** 2 / 2 for mean, sd in components(b)]
    least = lax.min(squares[0], lax.min(squares[1], squares[2]))  # or a crash would underflow
    terms = zip(shares(*_chances(b, past)), components(b), squares, strict=True)
    density = sum(share * (1 / sd) * jnp.exp(least - square) for share, (_, sd), square in terms)
    return HALF_LOG_TWO_PI + least - jnp.log(density)


def _spread(b: Coefficients, past: Past) -> Array:
    pairs = zip(shares(*_chances(b, past)), components(b), strict=True)
    return sum(share * sd for share, (_, sd) in pairs)


def _ordered(b: Coefficients) -> Array:
    rising = (b.sd_calm < b.sd_middle) & (b.sd_middle < b.sd_wild)
    return rising & (b.sd_calm > NARROWEST) & (b.gap > 0)


SMOOTH_MIXTURE = Model(
    name="smooth-mixture",
    parameters=(
        Parameter("mean_calm", 0.0, 0.2, units=1),
        Parameter("mean_middle", 0.0, 0.2, units=1),
        Parameter("mean_wild", 0.0, 0.4, units=1),
        Parameter("sd_calm", 0.5, 0.2, units=1),
        Parameter("sd_middle", 1.0, 0.3, units=1),
        Parameter("sd_wild", 2.0, 1.0, units=1),
        Parameter("cut", 4.0, 3.0),
        Parameter("gap", 4.0, 2.0),
        Parameter("slope", 0.0, 1.0, units=-1),
        Parameter("slope_average", 6.0, 4.0, units=-1),
    ),
    step=_step,
    start=lambda _, average: Past(average, jnp.zeros_like(average)),
    var=_spread,
    stable=_ordered,
    data=Data(initial_value=_first_average),
    score=Score(
        neg_log_density=_neg_log_density, forecast_outputs=lambda b, past: (*_chances(b, past), *b)
    ),
    hints=Hints(unimodal=False),
    about=About(
        title="Smoothly mixing normals",
        equation="three normals, weighted by an ordered logit in y and the mean of past |y|",
        source="Geweke and Keane (2007)",
    ),
)
