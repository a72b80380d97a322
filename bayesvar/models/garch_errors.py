"""The distributions of a GARCH model's standardised residual z, with mean 0 and variance 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesvar.models.base import Array, Coefficients, Parameter
from bayesvar.models.garch_variances import Axis

HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
# At 2 degrees of freedom the variance ceases to exist. The likelihood levels out as they grow,
# so without an upper limit there may be no optimum, and a flat prior gives no posterior.
MIN_DEGREES, MAX_DEGREES = 2.05, 500.0
MAX_SKEW = 0.99  # at 1 a side of the distribution has no width

NU = Parameter("nu", 8.0, 15.0)
SKEW = Parameter("skew", 0.0, 0.3)
# The likelihood is much nearer a parabola in 1 / nu than in nu.
INVERSE_NU_AXIS = Axis(1 / MAX_DEGREES, 1 / MIN_DEGREES, (1 / 8, 1 / 8, 1 / 8, 1 / 8))
SKEW_AXIS = Axis(-MAX_SKEW, MAX_SKEW)


@dataclass(frozen=True, eq=False)
class ErrorLaw:
    """A distribution of z.

    Attributes:
        neg_log_density: (coefficients, constants, residual, 1 / its variance) -> that of z.
        constants: (coefficients) -> what the density needs and no day changes.
        stable: whether coefficients lie within the limits.
        box, to_params: the coordinates of the search, and the coefficients at a point of them.
    """

    name: str
    neg_log_density: Callable[[Coefficients, Any, Array, Array], Array]
    parameters: tuple[Parameter, ...] = ()
    constants: Callable[[Coefficients], Any] = lambda _: None
    stable: Callable[[Coefficients], Any] = lambda _: True
    box: tuple[Axis, ...] = ()
    to_params: Callable[..., tuple[np.ndarray, ...]] = lambda: ()


def student_constant(nu: Array) -> Array:
    """Minus the log density at zero of Student's t with variance 1.

    Two log-gamma functions would cancel in float32, and their derivatives are slow to compile.
    This is the asymptotic series of their difference, 8 steps up, and is good to 1e-11.
    """
    r = 2 / (nu + 16)
    series = r * (-1 / 8 + r**2 * (1 / 192 + r**2 * (-1 / 640 + r**2 * 17 / 14336)))
    steps = jnp.log1p(1 / jnp.stack([nu + 2 * i for i in range(8)])).sum(axis=0)
    return HALF_LOG_TWO_PI - series + steps + jnp.log((nu - 2) * r / 2) / 2


def _student_constants(b: Coefficients) -> Array:
    return jnp.where(b.nu <= MAX_DEGREES, student_constant(b.nu), jnp.nan)


def _student(b: Coefficients, constant: Array, residual: Array, precision: Array) -> Array:
    return constant + (b.nu + 1) * jnp.log(1 + residual**2 * precision / (b.nu - 2)) / 2


def _skewed_constants(b: Coefficients) -> tuple[Array, Array, Array]:
    """Minus the log density at the mode, and Hansen's a and b, which standardise z."""
    constant = _student_constants(b)
    shift = 4 * b.skew * jnp.exp(-constant) * (b.nu - 2) / (b.nu - 1)
    stretch = jnp.sqrt(1 + 3 * b.skew**2 - shift**2)
    return constant - jnp.log(stretch), shift, stretch


def _skewed(b: Coefficients, constants: Any, residual: Array, precision: Array) -> Array:
    """Hansen (1994): Student's t, 1 - skew times as wide below its mode and 1 + skew above."""
    constant, shift, stretch = constants
    from_mode = stretch * residual * jnp.sqrt(precision) + shift
    width = 1 + jnp.where(from_mode < 0, -b.skew, b.skew)
    return _student(b, constant, from_mode / width, 1)


NORMAL = ErrorLaw(
    name="n",
    neg_log_density=lambda _b, _, residual, precision: (
        HALF_LOG_TWO_PI + residual**2 * precision / 2
    ),
)
STUDENT = ErrorLaw(
    name="t",
    neg_log_density=_student,
    parameters=(NU,),
    constants=_student_constants,
    stable=lambda b: b.nu > MIN_DEGREES,
    box=(INVERSE_NU_AXIS,),
    to_params=lambda inverse_nu: (1 / inverse_nu,),
)
SKEWED = ErrorLaw(
    name="skewt",
    neg_log_density=_skewed,
    parameters=(NU, SKEW),
    constants=_skewed_constants,
    stable=lambda b: (b.nu > MIN_DEGREES) & (abs(b.skew) < MAX_SKEW),
    box=(INVERSE_NU_AXIS, SKEW_AXIS),
    to_params=lambda inverse_nu, skew: (1 / inverse_nu, skew),
)
