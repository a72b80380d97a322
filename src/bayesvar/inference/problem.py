"""What an estimation method is given: a sample, its windows, the settings, and a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesvar.engine.days import pad
from bayesvar.errors import InputError
from bayesvar.inference.target import Target
from bayesvar.models.base import Day, Model

NORMAL_95TH_PERCENTILE = 1.6449


class Sample(NamedTuple):
    """The returns of a long position, in float64 and the user's units.

    `exog[t]` is the exogenous value that may enter the VaR of day t + 1; zero if there is none.
    """

    returns: np.ndarray
    exog: np.ndarray

    def between(self, start: int, stop: int) -> "Sample":
        return Sample(self.returns[start:stop], self.exog[start:stop])


class Windows(NamedTuple):
    """Day `dates[i]` is forecast with a fit to days `starts[i]` to `stops[i]` - 1.

    All three rise or stay level, and `stops <= dates`. Between a stop and a later date the
    coefficients are held, but the forecast still takes in every return before its date.
    """

    starts: np.ndarray
    stops: np.ndarray
    dates: np.ndarray

    @classmethod
    def expanding(cls, first: int, last: int) -> "Windows":
        """Days `first` to `last`, each from a fit to all the days before it."""
        dates = np.arange(first, last + 1)
        return cls(np.zeros_like(dates), dates, dates)

    def take(self, rows: slice | np.ndarray) -> "Windows":
        return Windows(*(column[rows] for column in self))


@dataclass(frozen=True)
class Settings:
    """How to estimate. None stands for the model's or the method's own default."""

    method: str | None = None
    calibrate: bool = True
    prior: Any = "weak"
    seed: int = 0
    chains: int | None = None
    draws: int | None = None


def robust_scale(returns: np.ndarray) -> float:
    """A standard deviation that ignores the largest tenth of returns."""
    scale = float(np.quantile(np.abs(returns), 0.9)) / NORMAL_95TH_PERCENTILE
    if not scale > 0:
        raise InputError(
            "At least 90% of the training returns are zero, which leaves no tail to model. "
            "Drop the days without trading, or use weekly returns."
        )
    return scale


@dataclass(frozen=True, eq=False)
class Problem:
    """A model and its data. Methods work on returns divided by `unit`, so units cannot matter."""

    model: Model
    sample: Sample
    alpha: float
    settings: Settings
    unit: float

    @cached_property
    def returns(self) -> np.ndarray:
        return self.sample.returns / self.unit

    @cached_property
    def days(self) -> Day:
        return pad(self.returns, self.sample.exog)

    @property
    def param_units(self) -> np.ndarray:
        """What to multiply each coefficient by to bring it to the user's units."""
        return self.unit ** np.array([p.units for p in self.model.parameters], float)

    def firsts(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """The number that starts the recursion in each window."""
        pairs = zip(starts.tolist(), stops.tolist(), strict=True)
        return np.array([self.model.first(self.returns[a:b], self.alpha) for a, b in pairs])

    def targets(self, windows: Windows, power: Any, scale: Any) -> Target:
        return Target.of(
            start=windows.starts,
            stop=windows.stops,
            first=self.firsts(windows.starts, windows.stops),
            alpha=self.alpha,
            power=power,
            scale=scale,
            flat=self.settings.prior == "flat",
        )
