"""What an estimation method is given: a model with its data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from bayesvar.compat import cached_property
from bayesvar.engine.scan import pad
from bayesvar.inference.inputs import Sample, Settings, Windows, robust_scale, scale_or_zero
from bayesvar.inference.posterior import Target
from bayesvar.inference.priors import with_user_priors
from bayesvar.models.base import FIRST_DAYS, Context, Day, Model

__all__ = ["Problem", "Sample", "Settings", "Windows", "context_of", "robust_scale"]


def context_of(returns: np.ndarray, alpha: float, unit: float | None) -> Context:
    """The context of these training returns over `unit`. With no unit nothing is estimated, so
    the returns stay as they are and a threshold is free."""
    percent = 10.0 ** round(np.log10(scale_or_zero(returns) or 1.0))
    if unit is None:
        return Context(alpha, percent, (-np.inf, np.inf))
    low, high = np.quantile(returns, [0.25, 0.75]) / unit
    return Context(alpha, percent / unit, (low, high))


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its data. Methods work on returns divided by `unit`, so units cannot matter.

    `training` is the first training window, by default the whole sample. It sets what must not
    change as days are added: the context, and the units of the exogenous series.
    """

    recursion: Model
    sample: Sample
    alpha: float
    settings: Settings
    unit: float
    training: Sample | None = None

    @cached_property
    def model(self) -> Model:
        """The recursion with the user's priors, if there are any."""
        if isinstance(self.settings.prior, str):
            return self.recursion
        return with_user_priors(self.recursion, self.settings.prior, self._per_exog)

    @cached_property
    def returns(self) -> np.ndarray:
        return self.sample.returns / self.unit

    @cached_property
    def context(self) -> Context:
        return context_of((self.training or self.sample).returns, self.alpha, self.unit)

    @cached_property
    def columns(self) -> np.ndarray:
        exog = self.sample.exog / self._exog_units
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

    @property
    def param_units(self) -> np.ndarray:
        """What to multiply each coefficient by to bring it to the user's units."""
        return self.unit ** np.array([p.units for p in self.model.parameters]) * self._per_exog

    def continued(self, sample: Sample) -> "Problem":
        return replace(self, sample=sample, training=self.training or self.sample)

    @cached_property
    def _exog_units(self) -> np.ndarray:
        """The mean size of each regressor; 1 for a series that is no regressor."""
        exog = (self.training or self.sample).exog
        sizes = np.abs(exog.reshape(len(exog), -1)).mean(axis=0)
        used = {p.regressor for p in self.recursion.parameters}
        return np.array([size if column in used else 1 for column, size in enumerate(sizes)])

    @cached_property
    def _per_exog(self) -> np.ndarray:
        return np.array(
            [
                1.0 if p.regressor is None else self._exog_units[p.regressor] ** -p.units
                for p in self.recursion.parameters
            ]
        )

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
