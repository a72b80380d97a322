"""Recursions for the variance h of a day's return, from yesterday's residual e.

z is e / sqrt(h). The spell is the number of residuals in a row that have had e's sign, from 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp

from bayesvar.models.base import Array, Coefficients, Parameter, Shift

MEAN_ABSOLUTE_NORMAL = math.sqrt(2 / math.pi)
# Spells of k days have probability 2^-k, so beyond this exp(spell * k) has no mean.
MAX_SPELL_EFFECT = math.log(2)


class Axis(NamedTuple):
    """The bounds of one coordinate of the likelihood's search, for returns of variance 1.

    The four starts stand for a typical market, and for low, very high and no persistence.
    """

    low: float
    high: float
    starts: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)


def _unchanged(*coordinates: Array) -> tuple[Array, ...]:
    return coordinates


@dataclass(frozen=True, kw_only=True, eq=False)
class Variance:
    """A recursion for h, or for log h if it is `logarithmic`.

    Attributes:
        step: (coefficients, yesterday's h, e, spell) -> today's h.
        start: (coefficients, the variance before the sample) -> the first day's h.
        stable: (coefficients) -> whether they lie in the region that `box` covers.
        to_params: a point of `box` -> its coefficients, by plain arithmetic.
    """

    name: str
    title: str
    equation: str
    source: str
    parameters: tuple[Parameter, ...]
    step: Callable[[Coefficients, Array, Array, Array], Array]
    start: Callable[[Coefficients, Array], Array]
    stable: Callable[[Coefficients], Array]
    box: tuple[Axis, ...]
    to_params: Callable[..., tuple[Array, ...]] = _unchanged
    logarithmic: bool = False
    counts_spells: bool = False

    @property
    def smooth(self) -> bool:
        """Whether the likelihood has neither the corners of |z| nor the jumps of a spell."""
        return not (self.logarithmic or self.counts_spells)


INTERCEPT = Parameter("intercept", 0.0, 0.3, units=2)
# Returns u times as large add 2 log(u) to log h, and so (1 - persistence) times that to this.
LOG_INTERCEPT = Parameter(
    "intercept", 0.0, 0.2, shifts=(Shift(0, 2, None), Shift(0, -2, "persistence"))
)
SLOPE = Parameter("slope", 0.1, 0.2)
LEVERAGE = Parameter("leverage", 0.0, 0.3)
PERSISTENCE = Parameter("persistence", 0.8, 0.3)
SPELL = Parameter("spell", 0.0, 0.3)

INTERCEPT_AXIS = Axis(1e-9, 10.0, (0.02, 0.5, 0.002, 0.95))
SLOPE_AXIS = Axis(0.0, 1.0, (0.08, 0.25, 0.015, 0.05))
# The share that persistence takes of what the slopes leave below 1.
SHARE_AXIS = Axis(0.0, 1.0, (0.98, 0.35, 0.998, 0.0))
SPELL_AXIS = Axis(-2.0, MAX_SPELL_EFFECT)


def _positive(b: Coefficients) -> Array:
    return (b.intercept > 0) & (b.slope >= 0) & (b.persistence >= 0)


def _moderate_spell(b: Coefficients) -> Array:
    return (b.spell > SPELL_AXIS.low) & (b.spell < SPELL_AXIS.high)


GARCH = Variance(
    name="garch",
    title="GARCH",
    equation="h = intercept + slope e^2 + persistence h",
    source="Bollerslev (1986)",
    parameters=(INTERCEPT, SLOPE, PERSISTENCE),
    step=lambda b, h, e, _: b.intercept + b.slope * e**2 + b.persistence * h,
    start=lambda b, h: b.intercept + (b.slope + b.persistence) * h,
    stable=lambda b: _positive(b) & (b.slope + b.persistence < 1),
    box=(INTERCEPT_AXIS, SLOPE_AXIS, SHARE_AXIS),
    to_params=lambda intercept, slope, share: (intercept, slope, share * (1 - slope)),
)


def _gjr_step(b: Coefficients, h: Array, e: Array, _: Array) -> Array:
    return b.intercept + jnp.where(e < 0, b.slope + b.leverage, b.slope) * e**2 + b.persistence * h


def _gjr_total_persistence(b: Coefficients) -> Array:
    return b.slope + b.leverage / 2 + b.persistence


def _gjr_params(intercept: Array, up: Array, down_share: Array, share: Array) -> tuple[Array, ...]:
    down = down_share * (2 - up)
    return intercept, up, down - up, share * (1 - (up + down) / 2)


GJR = Variance(
    name="gjr",
    title="GJR-GARCH",
    equation="h = intercept + (slope + leverage [e < 0]) e^2 + persistence h",
    source="Glosten, Jagannathan and Runkle (1993)",
    parameters=(INTERCEPT, SLOPE, LEVERAGE, PERSISTENCE),
    step=_gjr_step,
    start=lambda b, h: b.intercept + _gjr_total_persistence(b) * h,
    stable=lambda b: _positive(b) & (b.slope + b.leverage >= 0) & (_gjr_total_persistence(b) < 1),
    box=(
        INTERCEPT_AXIS,
        SLOPE_AXIS._replace(high=1.99),
        Axis(0.0, 1.0, (0.04, 0.14, 0.0075, 0.025)),
        SHARE_AXIS,
    ),
    to_params=_gjr_params,
)

IGARCH = Variance(
    name="igarch",
    title="Integrated GARCH",
    equation="h = intercept + slope e^2 + (1 - slope) h",
    source="Engle and Bollerslev (1986)",
    parameters=(INTERCEPT, SLOPE),
    step=lambda b, h, e, _: b.intercept + b.slope * e**2 + (1 - b.slope) * h,
    start=lambda b, h: b.intercept + h,
    stable=lambda b: (b.intercept > 0) & (b.slope >= 0) & (b.slope <= 1),
    box=(INTERCEPT_AXIS._replace(starts=(0.01, 0.2, 0.0005, 0.1)), SLOPE_AXIS),
)


def _ogarch_step(b: Coefficients, h: Array, e: Array, spell: Array) -> Array:
    return b.intercept + b.slope * jnp.exp(b.spell * spell) * e**2 + b.persistence * h


OGARCH = Variance(
    name="ogarch",
    title="GARCH with spells of shocks",
    equation="h = intercept + slope exp(spell k) e^2 + persistence h",
    source="Liu (2006), equation 4.3",
    parameters=(INTERCEPT, SLOPE, PERSISTENCE, SPELL),
    step=_ogarch_step,
    start=lambda b, h: b.intercept + (b.slope * jnp.exp(b.spell) + b.persistence) * h,
    stable=lambda b: _positive(b) & (b.persistence < 1) & _moderate_spell(b),
    box=(
        INTERCEPT_AXIS,
        SLOPE_AXIS._replace(high=5.0),
        Axis(0.0, 1.0, (0.9, 0.25, 0.983, 0.0)),
        SPELL_AXIS,
    ),
    counts_spells=True,
)


def _news(b: Coefficients, log_h: Array, e: Array) -> Array:
    z = e * jnp.exp(-log_h / 2)
    return b.slope * (jnp.abs(z) - MEAN_ABSOLUTE_NORMAL) + b.leverage * z


def _log_stable(b: Coefficients) -> Array:
    return (b.slope >= 0) & (b.persistence >= 0) & (b.persistence < 1)


EGARCH = Variance(
    name="egarch",
    title="Exponential GARCH",
    equation="log h = intercept + slope (|z| - sqrt(2/pi)) + leverage z + persistence log h",
    source="Nelson (1991)",
    parameters=(LOG_INTERCEPT, SLOPE, LEVERAGE, PERSISTENCE),
    step=lambda b, log_h, e, _: b.intercept + _news(b, log_h, e) + b.persistence * log_h,
    start=lambda b, h: b.intercept + b.persistence * jnp.log(h),
    stable=_log_stable,
    box=(
        Axis(-10.0, 10.0),
        # Under a negative slope errors in log h feed on themselves, and the likelihood is chaotic.
        Axis(0.0, 5.0, (0.15, 0.3, 0.04, 0.1)),
        Axis(-5.0, 5.0),
        Axis(0.0, 1.0, (0.97, 0.4, 0.995, 0.0)),
    ),
    logarithmic=True,
)


def _oegarch_step(b: Coefficients, log_h: Array, e: Array, spell: Array) -> Array:
    return b.intercept + jnp.exp(b.spell * spell) * _news(b, log_h, e) + b.persistence * log_h


OEGARCH = replace(
    EGARCH,
    name="oegarch",
    title="Exponential GARCH with spells of shocks",
    equation=(
        "log h = intercept + exp(spell k) (slope (|z| - sqrt(2/pi)) + leverage z) "
        "+ persistence log h"
    ),
    source="reconstructed from Liu (2006), Table 9.2",
    parameters=(*EGARCH.parameters, SPELL),
    step=_oegarch_step,
    stable=lambda b: _log_stable(b) & _moderate_spell(b),
    box=(*EGARCH.box, SPELL_AXIS),
    counts_spells=True,
)

VARIANCES = {variance.name: variance for variance in (GARCH, GJR, IGARCH, EGARCH, OGARCH, OEGARCH)}
