"""GARCH-type models: a mean, a variance recursion and normal or Student-t errors.

A model's outputs are the day's mean and volatility, then its coefficients, which is all that one
draw's forecast needs.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesvar.models.base import (
    FIRST_DAYS,
    About,
    Array,
    Coefficients,
    Data,
    Day,
    Model,
    Parameter,
    Score,
)
from bayesvar.models.garch_variances import Axis, Variance

DAILY_OUTPUTS = 2
HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
# At 2 degrees of freedom the variance ceases to exist. The likelihood levels out as they grow,
# so without an upper limit there may be no optimum, and a flat prior gives no posterior.
MIN_DEGREES, MAX_DEGREES = 2.05, 500.0

MEAN = Parameter("mean", 0.0, 0.5, units=1)
NU = Parameter("nu", 8.0, 15.0)
MEAN_AXIS = Axis(-10.0, 10.0)
LAG_AXIS = Axis(-1.0, 1.0)
# The likelihood is much nearer a parabola in 1 / nu than in nu.
INVERSE_NU_AXIS = Axis(1 / MAX_DEGREES, 1 / MIN_DEGREES, (1 / 8, 1 / 8, 1 / 8, 1 / 8))


class GarchState(NamedTuple):
    """A day's state. Parts that a model does not need are None, and cost nothing."""

    h: Array  # the variance, or its logarithm
    lags: tuple[Array, ...]  # earlier returns less the mean, the latest first
    run: Array  # the spell, negative for one of falls
    constant: Array  # of minus the log density, carried so that it is computed only once


def early_mean_square(returns: np.ndarray, _: float) -> float:
    """Of the first 300 returns, so that a later day changes nothing before it."""
    return float(np.mean(returns[:FIRST_DAYS] ** 2) or np.mean(returns**2))


def student_constant(nu: Array) -> Array:
    """Minus the log density at zero of Student's t with variance 1.

    Two log-gamma functions would cancel in float32, and their derivatives are slow to compile.
    This is the asymptotic series of their difference, 8 steps up, and is good to 1e-11.
    """
    r = 2 / (nu + 16)
    series = r * (-1 / 8 + r**2 * (1 / 192 + r**2 * (-1 / 640 + r**2 * 17 / 14336)))
    steps = jnp.log1p(1 / jnp.stack([nu + 2 * i for i in range(8)])).sum(axis=0)
    return HALF_LOG_TWO_PI - series + steps + jnp.log((nu - 2) * r / 2) / 2


@dataclass(frozen=True, eq=False)
class Process:
    """y = mean + ar_1 (yesterday's y - mean) + ... + e, where e has the variance h."""

    variance: Variance
    lags: int
    student: bool

    @cached_property
    def model(self) -> Model:
        lags = (Parameter(f"ar_{lag + 1}", 0.0, 0.3) for lag in range(self.lags))
        return Model(
            name=f"{self.variance.name}-{'t' if self.student else 'n'}",
            parameters=(MEAN, *lags, *self.variance.parameters, *[NU] * self.student),
            step=self._step,
            start=self._start,
            var=self._volatility,
            stable=self._stable,
            data=Data(initial_value=early_mean_square),
            score=Score(
                neg_log_density=self._neg_log_density,
                forecast_outputs=lambda b, state: (
                    self._mean(b, state),
                    self._volatility(b, state),
                    *b,
                ),
            ),
        )

    @property
    def mean_size(self) -> int:
        """The number of coefficients, the first ones, on which the residuals depend."""
        return 1 + self.lags

    @property
    def box(self) -> tuple[Axis, ...]:
        lags, tail = [LAG_AXIS] * self.lags, [INVERSE_NU_AXIS] * self.student
        return MEAN_AXIS, *lags, *self.variance.box, *tail

    def to_params(self, point: np.ndarray) -> np.ndarray:
        """The coefficients at a (coordinate, ...) point of the box."""
        end = len(point) - self.student
        variance = self.variance.to_params(*point[self.mean_size : end])
        return np.stack([*point[: self.mean_size], *variance, *1 / point[end:]])

    def rescaled(self, params: np.ndarray, unit: Array) -> np.ndarray:
        """The (parameter, ...) coefficients for returns that are `unit` times as large."""
        b = self.model.in_units(params, unit)
        if self.variance.logarithmic:
            b = b._replace(intercept=b.intercept + (1 - b.persistence) * 2 * np.log(unit))
        return np.stack(b)

    def residuals(self, params: np.ndarray, returns: np.ndarray) -> np.ndarray:
        weights = np.append(1, -params[1 : self.mean_size])
        return np.convolve(returns - params[0], weights)[: len(returns)]

    def _start(self, b: Coefficients, variance: Array) -> GarchState:
        zero, constant = jnp.zeros_like(variance), None
        if self.student:
            constant = jnp.where(b.nu <= MAX_DEGREES, student_constant(b.nu), jnp.nan)
        run = zero if self.variance.counts_spells else None
        return GarchState(self.variance.start(b, variance), (zero,) * self.lags, run, constant)

    def _mean(self, b: Coefficients, state: GarchState) -> Array:
        return sum((b[1 + i] * lag for i, lag in enumerate(state.lags)), b.mean)

    def _volatility(self, _: Coefficients, state: GarchState) -> Array:
        return jnp.exp(state.h / 2) if self.variance.logarithmic else jnp.sqrt(state.h)

    def _step(self, b: Coefficients, state: GarchState, day: Day) -> GarchState:
        residual, run, spell = day.ret - self._mean(b, state), None, None
        if self.variance.counts_spells:
            falls, rises = jnp.minimum(state.run, 0) - 1, jnp.maximum(state.run, 0) + 1
            run = jnp.where(residual < 0, falls, rises)
            spell = jnp.abs(run)
        h = self.variance.step(b, state.h, residual, spell)
        return GarchState(h, (day.ret - b.mean, *state.lags)[: self.lags], run, state.constant)

    def _neg_log_density(self, b: Coefficients, state: GarchState, day: Day) -> Array:
        if self.variance.logarithmic:
            log_variance, precision = state.h, jnp.exp(-state.h / 2) ** 2
        else:
            log_variance, precision = jnp.log(state.h), 1 / state.h
        square = (day.ret - self._mean(b, state)) ** 2 * precision
        if not self.student:
            return HALF_LOG_TWO_PI + (log_variance + square) / 2
        return state.constant + (log_variance + (b.nu + 1) * jnp.log(1 + square / (b.nu - 2))) / 2

    def _stable(self, b: Coefficients) -> Array:
        stable = self.variance.stable(b)
        return stable & (b.nu > MIN_DEGREES) if self.student else stable


@cache
def process(variance: Variance, lags: int, student: bool) -> Process:
    """Built once, so that every tail on the same recursion shares its compiled programs."""
    return Process(variance, lags, student)


RISKMETRICS = Model(
    name="riskmetrics",
    parameters=(Parameter("decay", 0.94, 0.05),),
    step=lambda b, h, day: (1 - b.decay) * day.ret**2 + b.decay * h,
    var=lambda _, h: jnp.sqrt(h),
    data=Data(initial_value=early_mean_square),
    score=Score(
        neg_log_density=lambda _, h, day: HALF_LOG_TWO_PI + (jnp.log(h) + day.ret**2 / h) / 2,
        forecast_outputs=lambda b, h: (jnp.zeros_like(h), jnp.sqrt(h), *b),
    ),
    about=About(
        title="RiskMetrics", equation="h = (1 - decay) y^2 + decay h", source="J. P. Morgan (1996)"
    ),
)
