"""A series as seen from a prior: returns over the prior's VaR, and signals in its widths.

Dividing by that VaR gives calm and wild days an equal say in the fit.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from bayesvar.checks import check_choice
from bayesvar.compat import cached_property
from bayesvar.forecasters.base import Forecasts, Sample, Settings, Windows
from bayesvar.inference.learnt_prior import Belief
from bayesvar.models.har import NAMES
from bayesvar.models.har_signals import SEED_DAYS, Reading, read_signals

# In the prior's VaRs. How far a return lies beyond a quantile says nothing of where that is, and
# the cap keeps a bad tick from flattening the likelihood. ES does depend on it, so its cap is wide.
MAX_RETURN, MAX_LOSS = 5.0, 8.0


@dataclass(frozen=True, eq=False)
class History:
    """A sample whose exog holds each day's true range and day number, or zero for none."""

    sample: Sample

    @cached_property
    def _columns(self) -> np.ndarray:
        exog = self.sample.exog
        return exog.T if exog.ndim == 2 else np.zeros((2, len(exog)))

    @property
    def ranges(self) -> np.ndarray:
        return np.asarray(self._columns[0])

    @cached_property
    def daily(self) -> bool:
        """Returns without dates are taken to be."""
        first = self._columns[1, :SEED_DAYS]
        return not first.any() or 1 <= np.median(np.diff(first)) < 3

    @cached_property
    def reading(self) -> Reading:
        dates = self._columns[1].astype(np.int64)
        dated = self.daily and dates[:SEED_DAYS].any()
        return read_signals(self.sample.returns, self.ranges, dates if dated else None)

    @cached_property
    def signals(self) -> np.ndarray:
        """What each coefficient multiplies in the next day's VaR, as (day, coefficient)."""
        scale, *others = self.reading.signals
        return np.column_stack([np.ones(len(scale)), *others])


@dataclass(frozen=True, eq=False)
class Standardised:
    """One history under one belief."""

    history: History
    belief: Belief

    @cached_property
    def prior_var(self) -> np.ndarray:
        """The VaR at the prior's mean, of each day and the day after."""
        tilts = np.append(self.belief.mean[0], (self.history.signals * self.belief.mean).sum(1))
        return np.asarray(self.scales * np.exp(tilts))

    @property
    def scales(self) -> np.ndarray:
        """Of each day and the day after."""
        reading = self.history.reading
        return np.append(reading.seed, reading.signals.scale)

    @cached_property
    def returns(self) -> np.ndarray:
        return np.asarray(self.history.sample.returns / self.prior_var[:-1])

    @property
    def sample(self) -> Sample:
        """What `STANDARDISED` is fitted to."""
        capped = np.clip(self.returns, -MAX_RETURN, MAX_RETURN)
        return Sample(capped, self.history.signals * self.belief.sd)

    def coefficients(self, deviations: np.ndarray) -> np.ndarray:
        """From (coefficient, ...) distances from the prior's mean, in its standard deviations."""
        return np.asarray(deviations.T * self.belief.sd + self.belief.mean).T

    def settings(self, settings: Settings) -> Settings:
        """With any priors of the user's restated for those distances."""
        if not isinstance(settings.prior, dict):
            return replace(settings, prior="flat" if settings.prior == "flat" else "weak")
        from numpyro.distributions import TransformedDistribution
        from numpyro.distributions.transforms import AffineTransform

        restated = {}
        for name, given in settings.prior.items():
            place = NAMES.index(check_choice("parameter of har:", name, NAMES))
            mean, sd = float(self.belief.mean[place]), float(self.belief.sd[place])
            shift = AffineTransform(-mean / sd, 1 / sd, given.support)
            restated[name] = TransformedDistribution(given, shift)
        return replace(settings, prior=restated)

    @property
    def excesses(self) -> np.ndarray:
        """Each day's (loss - VaR) / VaR at the prior's mean, and zero if it is no hit."""
        return np.asarray(np.clip(-self.returns, 1, MAX_LOSS) - 1)

    def restored(self, forecasts: Forecasts, windows: Windows, level: float) -> Forecasts:
        """The forecasts in the units of the returns, with ES.

        ES over VaR is 1 plus the window's mean excess, shrunk toward that of other markets. In a
        Pareto tail it does not depend on the threshold, so the prior's VaR serves as one.
        """
        var, low, high = (figure * self.prior_var[windows.dates] for figure in forecasts[:3])
        usual, worth, variation = self.belief.shortfall
        sums = (np.append(0, np.cumsum(x)) for x in (self.excesses, self.excesses > 0))
        total, hits = (x[windows.stops] - x[windows.starts] for x in sums)
        excess = (worth * usual + total) / (worth + hits)
        es = var * (1 + excess)
        doubt = variation * excess / (1 + excess) / np.sqrt(worth + hits)
        reach = NormalDist().inv_cdf((1 + level) / 2) * doubt
        with np.errstate(all="ignore"):
            es_low = np.maximum(es * np.exp(-np.hypot(np.log(low / var), reach)), low)
            es_high = es * np.exp(np.hypot(np.log(high / var), reach))
        return Forecasts(var, low, high, es, es_low, es_high, forecasts.status)
