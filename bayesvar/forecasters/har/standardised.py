"""A series rescaled so that every coefficient has a standard normal prior.

The returns are divided by the VaR at the prior's mean, which gives calm and wild days an equal say
in the fit. The signals are multiplied by the prior's standard deviations.
"""

from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayesvar.checks import check_choice
from bayesvar.compat import cached_property
from bayesvar.forecasters.base import Forecasts, Sample, Settings, Windows
from bayesvar.forecasters.har.links import after_lead
from bayesvar.forecasters.har.model import NAMES
from bayesvar.forecasters.har.prior import PriorAtLevel
from bayesvar.forecasters.har.recursion import Outlook
from bayesvar.models.base import Array

# In the prior's VaRs. How far a return lies beyond a quantile says nothing of where that is, and
# the cap keeps a bad tick from flattening the likelihood. ES does depend on it, so its cap is wide.
MAX_RETURN, MAX_LOSS = 5.0, 8.0
# No recursion is the true one. On simulated GARCH and stochastic volatility, `har` misses the true
# log VaR by about this much more than its posterior shows, and by 1 / sqrt(days) on top of that.
MODEL_ERROR = 0.1
# Under a prior that was narrowed to what lasts, only hits correct a series' level. That adds a
# variance of the first of these over the second plus the expected hits, set by simulation too.
LEVEL_VARIANCE, LEVEL_HITS = 0.04, 2
# Below this level few days say anything of the tail, which may be heavier than other markets'. The
# variance of that error then grows with the square root of the rarity.
THIN_TAIL = 0.01


class Basis(NamedTuple):
    """What each window's standardised forecast is measured against."""

    unit: Array  # the VaR at the prior's mean
    lead: Array
    excess: Array  # the mean of the window's, shrunk toward other markets'
    hits: Array  # that this mean rests on
    days: Array

    def restored(
        self, forecasts: Forecasts, prior: PriorAtLevel, alpha: float, level: float
    ) -> Forecasts:
        """The forecasts in the units of the returns, with ES and the model's own error."""
        unit, lead, excess, hits, days = self
        var, low, high = unit * forecasts.var, unit * forecasts.var_low, unit * forecasts.var_high
        es, reach = var * (1 + excess), NormalDist().inv_cdf((1 + level) / 2)

        def widened(end: np.ndarray, variance: np.ndarray) -> np.ndarray:
            return np.asarray(np.exp(np.sqrt(np.log(end / var) ** 2 + reach**2 * variance)))

        rarity, variation = max(THIN_TAIL / alpha, 1), prior.shortfall[2]
        of_var = (MODEL_ERROR**2 + 1 / days) * rarity**0.5 + prior.passing
        of_var += (prior.passing > 0) * LEVEL_VARIANCE / (LEVEL_HITS + alpha * days)
        of_es = of_var + (variation * excess / (1 + excess)) ** 2 / hits
        with np.errstate(all="ignore"):
            band = var / widened(low, of_var), var * widened(high, of_var)
            es_band = np.maximum(es / widened(low, of_es), band[0]), es * widened(high, of_es)
            figures = after_lead(np.array([var, *band, es, *es_band]), lead)
        return Forecasts._make([*figures, forecasts.status])


@dataclass(frozen=True, eq=False)
class Standardised:
    """A position's `gains`, and the `outlook` of each day and the day after, under one prior.

    All but `settings` and `restored` works on JAX's arrays too.
    """

    gains: Array
    outlook: Outlook
    prior: PriorAtLevel
    alpha: float

    @cached_property
    def prior_var(self) -> Array:
        """The VaR of each day and the day after at the prior's mean, before the lead."""
        return self.outlook.var(self.prior.mean)

    def var_at(self, params: Array) -> Array:
        """The VaR of each day and the day after."""
        return after_lead(self.outlook.var(params), self.outlook.lead)

    @cached_property
    def returns(self) -> Array:
        return (self.gains - self.outlook.lead[:-1]) / self.prior_var[:-1]

    @cached_property
    def sample(self) -> Sample:
        """What `STANDARDISED` is fitted to."""
        capped = self.returns.clip(-MAX_RETURN, MAX_RETURN)
        return Sample(capped, self.outlook.signals[1:] * self.prior.sd[None])

    def coefficients(self, deviations: np.ndarray) -> np.ndarray:
        """From (coefficient, ...) distances from the prior's mean, in its standard deviations."""
        return np.asarray(deviations.T * self.prior.sd + self.prior.mean).T

    def in_units(self, var: np.ndarray, days: int | slice) -> np.ndarray:
        """The VaR of these days, from that of the standardised returns."""
        return np.asarray(after_lead(var * self.prior_var[days], self.outlook.lead[days]))

    def deviations(self, params: Array) -> Array:
        return (params - self.prior.mean) / self.prior.sd

    def settings(self, settings: Settings) -> Settings:
        """With any priors of the user's restated for those distances."""
        if not isinstance(settings.prior, dict):
            return replace(settings, prior="flat" if settings.prior == "flat" else "weak")
        from numpyro.distributions import TransformedDistribution
        from numpyro.distributions.transforms import AffineTransform

        restated = {}
        for name, given in settings.prior.items():
            place = NAMES.index(check_choice("parameter of har:", name, NAMES))
            mean, sd = float(self.prior.mean[place]), float(self.prior.sd[place])
            shift = AffineTransform(-mean / sd, 1 / sd, given.support)
            restated[name] = TransformedDistribution(given, shift)
        return replace(settings, prior=restated)

    @cached_property
    def excesses(self) -> Array:
        """Each day's (loss - VaR) / VaR at the prior's mean, and zero if it is no hit."""
        return (-self.returns).clip(1, MAX_LOSS) - 1

    def basis(self, windows: Windows) -> Basis:
        """ES over VaR is 1 plus the mean excess. In a Pareto tail that does not depend on the
        threshold, so the prior's VaR serves as one."""
        xp, (usual, borrowed_hits, _) = self.excesses.__array_namespace__(), self.prior.shortfall
        sums = (xp.append(0, xp.cumsum(x)) for x in (self.excesses, self.excesses > 0))
        total, hits = (x[windows.stops] - x[windows.starts] for x in sums)
        return Basis(
            unit=self.prior_var[windows.dates],
            lead=self.outlook.lead[windows.dates],
            excess=(borrowed_hits * usual + total) / (borrowed_hits + hits),
            hits=borrowed_hits + hits,
            days=windows.stops - windows.starts,
        )

    def restored(self, forecasts: Forecasts, windows: Windows, level: float) -> Forecasts:
        return self.basis(windows).restored(forecasts, self.prior, self.alpha, level)
