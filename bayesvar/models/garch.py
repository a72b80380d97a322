"""GARCH-type models: a mean, a variance recursion and a distribution of errors.

A model's outputs are the day's mean and volatility, then its coefficients, which is all that one
draw's forecast needs.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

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
    numpy_for,
)
from bayesvar.models.garch_errors import HALF_LOG_TWO_PI, ErrorLaw
from bayesvar.models.garch_variances import Axis, Variance

DAILY_OUTPUTS = 2

MEAN = Parameter("mean", 0.0, 0.5, units=1)
MEAN_AXIS = Axis(-10.0, 10.0)
LAG_AXIS = Axis(-1.0, 1.0)


class GarchState(NamedTuple):
    """A day's state. Parts that a model does not need are None, and cost nothing."""

    h: Array  # the variance, or its logarithm
    lags: tuple[Array, ...]  # earlier returns less the mean, the latest first
    run: Array  # the spell, negative for one of falls
    constants: Any  # of the errors' density, carried so that they are computed only once


def early_mean_square(returns: Array, _: float) -> Array:
    """Of the first 300 returns, so that a later day changes nothing before it."""
    early = (returns[:FIRST_DAYS] ** 2).mean()
    return numpy_for(returns).where(early > 0, early, (returns**2).mean())[()]


@dataclass(frozen=True, eq=False)
class Process:
    """y = mean + ar_1 (yesterday's y - mean) + ... + e, where e has the variance h."""

    variance: Variance
    lags: int
    errors: ErrorLaw

    @cached_property
    def model(self) -> Model:
        lags = (Parameter(f"ar_{lag + 1}", 0.0, 0.3) for lag in range(self.lags))
        return Model(
            name=f"{self.variance.name}-{self.errors.name}",
            parameters=(MEAN, *lags, *self.variance.parameters, *self.errors.parameters),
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
        return MEAN_AXIS, *[LAG_AXIS] * self.lags, *self.variance.box, *self.errors.box

    def to_params(self, point: np.ndarray) -> np.ndarray:
        """The coefficients at a (coordinate, ...) point of the box."""
        end = len(point) - len(self.errors.box)
        variance = self.variance.to_params(*point[self.mean_size : end])
        return np.stack([*point[: self.mean_size], *variance, *self.errors.to_params(*point[end:])])

    def rescaled(self, params: np.ndarray, unit: Array) -> np.ndarray:
        """The (parameter, ...) coefficients for returns that are `unit` times as large."""
        return np.stack(self.model.in_units(params, unit))

    def residuals(self, params: np.ndarray, returns: np.ndarray) -> np.ndarray:
        weights = np.append(1, -params[1 : self.mean_size])
        return np.convolve(returns - params[0], weights)[: len(returns)]

    def _start(self, b: Coefficients, variance: Array) -> GarchState:
        zero, constants = jnp.zeros_like(variance), self.errors.constants(b)
        run = zero if self.variance.counts_spells else None
        return GarchState(self.variance.start(b, variance), (zero,) * self.lags, run, constants)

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
        return GarchState(h, (day.ret - b.mean, *state.lags)[: self.lags], run, state.constants)

    def _neg_log_density(self, b: Coefficients, state: GarchState, day: Day) -> Array:
        if self.variance.logarithmic:
            log_variance, precision = state.h, jnp.exp(-state.h / 2) ** 2
        else:
            log_variance, precision = jnp.log(state.h), 1 / state.h
        residual = day.ret - self._mean(b, state)
        of_z = self.errors.neg_log_density(b, state.constants, residual, precision)
        return of_z + log_variance / 2

    def _stable(self, b: Coefficients) -> Array:
        return self.variance.stable(b) & self.errors.stable(b)


@cache
def process(variance: Variance, lags: int, errors: ErrorLaw) -> Process:
    """Built once, so that every tail on the same recursion shares its compiled programs."""
    return Process(variance, lags, errors)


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
