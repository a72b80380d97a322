"""What an estimation method is given: a model with its data."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from bayesvar.compat import cached_property
from bayesvar.engine.scan import pad
from bayesvar.errors import InputError
from bayesvar.inference.inputs import (
    NORMAL_95TH_PERCENTILE,
    Sample,
    Settings,
    Windows,
    robust_scale,
    scale_or_zero,
)
from bayesvar.inference.posterior import Target
from bayesvar.inference.priors import with_user_priors
from bayesvar.models.base import FIRST_DAYS, Array, Context, Day, Model, numpy_for

__all__ = ["Problem", "Sample", "Settings", "Windows", "context_of", "robust_scale"]


def traceable_scale(returns: Array) -> Array:
    """`scale_or_zero`, of returns that may be traced."""
    if numpy_for(returns) is np:
        return scale_or_zero(returns)
    return jnp.quantile(jnp.abs(returns), 0.9) / NORMAL_95TH_PERCENTILE


def context_of(returns: Array, alpha: float, unit: float | None) -> Context:
    """The context of these training returns over `unit`. With no unit nothing is estimated, so
    the returns stay as they are and a threshold is free."""
    xp, scale = numpy_for(returns), traceable_scale(returns)
    percent = 10.0 ** xp.round(xp.log10(xp.where(scale > 0, scale, 1.0)))
    if unit is None:
        return Context(alpha, percent, (-np.inf, np.inf))
    low, high = xp.quantile(returns, xp.array([0.25, 0.75])) / unit
    return Context(alpha, percent / unit, (low, high))


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its data. Methods work on returns divided by `unit`, so units cannot matter.

    `training` is the first training window, by default the whole sample. It sets what must not
    change as days are added: the context, and the scales of the exogenous series, unless a saved
    fit brings those as `saved_scales`.
    """

    recursion: Model
    sample: Sample
    alpha: float
    settings: Settings
    unit: float
    training: Sample | None = None
    saved_scales: np.ndarray | None = None

    @cached_property
    def model(self) -> Model:
        """The recursion with the user's priors, if there are any."""
        if isinstance(self.settings.prior, str):
            return self.recursion
        for p in self.recursion.parameters:
            if p.shifts and p.name in self.settings.prior:
                raise InputError(
                    f"{p.name} is an intercept of logarithms, whose meaning shifts with the units "
                    "and the other coefficients. Leave it out of prior."
                )
        return with_user_priors(self.recursion, self.settings.prior, self._per_exog)

    @cached_property
    def returns(self) -> np.ndarray:
        return self.sample.returns / self.unit

    @cached_property
    def context(self) -> Context:
        return context_of((self.training or self.sample).returns, self.alpha, self.unit)

    @cached_property
    def columns(self) -> np.ndarray:
        exog = self.sample.exog
        if self.model.data.exog_scales:
            exog = exog / (self.exog_scales if exog.ndim == 1 else self.exog_scales[None])
        if self.model.data.inputs is None:
            return exog  # without the context, which would add a tenth to an update
        return self.model.columns(self.returns, exog, self.context)

    @cached_property
    def days(self) -> Day:
        return pad(self.returns, self.columns)

    @property
    def scored_share(self) -> float:
        """How many returns enter the loss, over the number of days."""
        if self.model.score.scored is None:
            return 1.0
        counts = [np.count_nonzero(weights) for _, weights in self.model.score.scored(self.days)]
        return sum(counts) / len(self.returns)

    def days_in(self, dtype: DTypeLike) -> Day:
        return (
            self.days if np.dtype(dtype) == np.float32 else pad(self.returns, self.columns, dtype)
        )

    def in_user_units(self, params: Array) -> Array:
        """(parameter, ...) coefficients, from the units that methods work in to the user's."""
        rows = self.model.in_units(params, self.unit, self.exog_scales)
        if numpy_for(*rows) is np:  # in the same memory order, so that sums round as they did
            return np.stack(rows, out=np.empty_like(params, float))
        return jnp.stack(rows)

    def standardised(self, params: Array) -> Array:
        """The inverse of `in_user_units`."""
        rows = self.model.in_units(params, 1 / self.unit, 1 / self.exog_scales)
        return numpy_for(*rows).stack(rows)

    @property
    def param_units(self) -> np.ndarray:
        """What `in_user_units` multiplies each coefficient by. It may also shift some."""
        return self.unit ** np.array([p.units for p in self.model.parameters]) * self._per_exog

    def continued(self, sample: Sample) -> "Problem":
        return replace(self, sample=sample, training=self.training or self.sample)

    @cached_property
    def exog_scales(self) -> Array:
        """What each column of exog is divided by; empty if they keep their own units."""
        if self.saved_scales is not None:
            return self.saved_scales
        exog = (self.training or self.sample).exog
        pairs = zip(self.recursion.data.exog_scales, exog.reshape(len(exog), -1).T, strict=False)
        return numpy_for(exog).array([scale(column, self.unit) for scale, column in pairs])

    @cached_property
    def _per_exog(self) -> np.ndarray:
        return np.array([p.per_exog(self.exog_scales) for p in self.recursion.parameters], float)

    def firsts(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The number that starts the recursion in each window."""
        heads = np.minimum(stops, starts + FIRST_DAYS)
        new = np.append(True, (starts[1:] != starts[:-1]) | (heads[1:] != heads[:-1]))
        windows = zip(starts[new].tolist(), stops[new].tolist(), strict=True)
        firsts = [self.model.data.initial_value(self.returns[a:b], self.alpha) for a, b in windows]
        return np.array(firsts)[np.cumsum(new) - 1]

    def targets(
        self, windows: Windows, power: Any, scale: Any, dtype: DTypeLike = np.float32
    ) -> Target:
        return Target.of(
            dtype,
            start=windows.starts,
            stop=windows.stops,
            first=self.firsts(windows.starts, windows.stops),
            alpha=self.alpha,
            power=power,
            scale=scale,
            unit=self.unit,
            flat=self.settings.prior == "flat",
            jeffreys=self.settings.has_jeffreys_factor,
        )
