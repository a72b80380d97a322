"""What every forecaster is given: a sample, its windows, and the settings. Imports no JAX."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesvar.errors import InputError

NORMAL_95TH_PERCENTILE = 1.6449
PRIORS = ("weak", "normal", "flat")


class Sample(NamedTuple):
    """The returns of a long position, in float64 and the user's units.

    `exog[t]` is the exogenous value that may enter the VaR of day t + 1; zero if there is none.
    Several exogenous series make it (day, column). `inputs` holds, by name and in the same way,
    whatever else a forecaster has declared that it reads, such as "ranges".
    """

    returns: np.ndarray
    exog: np.ndarray
    inputs: Mapping[str, np.ndarray] = {}

    def between(self, start: int, stop: int | None) -> "Sample":
        inputs = {name: values[start:stop] for name, values in self.inputs.items()}
        return Sample(self.returns[start:stop], self.exog[start:stop], inputs)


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

    def edges(self) -> np.ndarray:
        """The first row of each run of dates that share one fit, and last the number of rows."""
        changes = np.diff(self.starts, prepend=-1) | np.diff(self.stops, prepend=-1)
        return np.append(np.flatnonzero(changes), len(self.dates))


@dataclass(frozen=True)
class Settings:
    """How to estimate. None stands for the model's or the method's own default."""

    method: str | None = None
    calibrate: bool = True
    prior: Any = "weak"
    seed: int = 0
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    starts: str = "smc"
    # False in what was saved before version 0.3, whose "weak" is the prior now called "normal".
    jeffreys: bool = True

    @property
    def has_jeffreys_factor(self) -> bool:
        return self.jeffreys and self.prior not in ("normal", "flat")

    @property
    def has_learnt_prior(self) -> bool:
        return not isinstance(self.prior, str | dict)


def scale_or_zero(returns: np.ndarray) -> float:
    """From the 90th percentile of the sizes, which `np.quantile` is five times slower to find."""
    rank, part = divmod(0.9 * (len(returns) - 1), 1)
    sizes = np.partition(np.abs(returns), int(rank))[int(rank) :]
    below, above = sizes[0], sizes[len(sizes) > 1 :].min()
    return float(below + part * (above - below)) / NORMAL_95TH_PERCENTILE


def robust_scale(returns: np.ndarray) -> float:
    """A standard deviation that ignores the largest tenth of returns."""
    scale = scale_or_zero(returns)
    if not scale > 0:
        raise InputError(
            "At least 90% of the training returns are zero, which leaves no tail to model. "
            "Drop the days without trading, or use weekly returns."
        )
    return scale
