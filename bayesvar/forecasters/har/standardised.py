"""A series as seen from a prior: returns over the prior's VaR, and signals in its widths.

Dividing by that VaR gives calm and wild days an equal say in the fit.
"""

import math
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
# The scale sinks by this share each day, and a hit lifts it by that over alpha, so the hit rate
# returns to alpha when a market's tails change. On days before 2015 this rate cost no check loss.
ADAPTATION_RATE, MAX_LIFT, MAX_ADAPTATION = 1 / 5000, 0.03, 0.4
# No recursion is the true one. On simulated GARCH and stochastic volatility, `har` misses the true
# log VaR by about this much more than its posterior shows, and by 1 / sqrt(days) on top of that.
MODEL_ERROR = 0.1
# Below this level few days say anything of the tail, which may be heavier than other markets'. The
# variance of that error then grows with the square root of the rarity.
THIN_TAIL = 0.01


@dataclass(frozen=True, eq=False)
class History:
    sample: Sample

    @cached_property
    def _columns(self) -> np.ndarray:
        none = np.zeros(len(self.sample.returns))
        return np.array([self.sample.inputs.get(name, none) for name in ("ranges", "dates")])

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
    """One history under one belief. With an `alpha`, the scale adapts to the hits."""

    history: History
    belief: Belief
    alpha: float | None = None

    @cached_property
    def prior_var(self) -> np.ndarray:
        return self.var_at(self.belief.mean)

    def var_at(self, params: np.ndarray) -> np.ndarray:
        """The VaR of each day and the day after."""
        return np.asarray(self.scales * self._ratios(params))

    @cached_property
    def scales(self) -> np.ndarray:
        """Of each day and the day after."""
        reading = self.history.reading
        scales = np.append(reading.seed, reading.signals.scale)
        if self.alpha is None:
            return scales
        var = scales * self._ratios(self.belief.mean)
        losses = -self.history.sample.returns / var[:-1]
        return np.asarray(scales * np.exp(adaptation(losses, self.alpha)))

    def _ratios(self, params: np.ndarray) -> np.ndarray:
        return np.exp(np.append(params[0], (self.history.signals * params).sum(axis=1)))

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
        """The forecasts in the units of the returns, with ES and the model's own error.

        ES over VaR is 1 plus the window's mean excess, shrunk toward that of other markets. In a
        Pareto tail it does not depend on the threshold, so the prior's VaR serves as one.
        """
        var, low, high = (figure * self.prior_var[windows.dates] for figure in forecasts[:3])
        usual, worth, variation = self.belief.shortfall
        sums = (np.append(0, np.cumsum(x)) for x in (self.excesses, self.excesses > 0))
        total, hits = (x[windows.stops] - x[windows.starts] for x in sums)
        excess = (worth * usual + total) / (worth + hits)
        es, reach = var * (1 + excess), NormalDist().inv_cdf((1 + level) / 2)

        def widened(end: np.ndarray, variance: np.ndarray) -> np.ndarray:
            return np.asarray(np.exp(np.sqrt(np.log(end / var) ** 2 + reach**2 * variance)))

        rarity = max(THIN_TAIL / (self.alpha or THIN_TAIL), 1)
        of_var = (MODEL_ERROR**2 + 1 / (windows.stops - windows.starts)) * rarity**0.5
        of_es = of_var + (variation * excess / (1 + excess)) ** 2 / (worth + hits)
        with np.errstate(all="ignore"):
            band = var / widened(low, of_var), var * widened(high, of_var)
            es_band = np.maximum(es / widened(low, of_es), band[0]), es * widened(high, of_es)
        return Forecasts(var, *band, es, *es_band, forecasts.status)


def adaptation(losses: np.ndarray, alpha: float) -> np.ndarray:
    """The log factor on each day's VaR and the next, given the losses over VaR without it.

    This is Engle and Manganelli's adaptive recursion, in logarithms. It is a straight line between
    hits, so only the days that could be one are visited.
    """
    rate = min(ADAPTATION_RATE, MAX_LIFT * alpha)
    starts, values = [0], [0.0]  # of those lines
    days = np.flatnonzero(losses > math.exp(-MAX_ADAPTATION))
    for day, loss in zip(days.tolist(), np.log(losses[days]).tolist(), strict=True):
        value = max(values[-1] - rate * (day - starts[-1]), -MAX_ADAPTATION)
        if loss > value:
            starts.append(day + 1)
            values.append(min(value + rate * (1 / alpha - 1), MAX_ADAPTATION))
    lengths = np.diff([*starts, len(losses) + 1])
    since = np.arange(len(losses) + 1) - np.repeat(starts, lengths)
    return np.asarray(np.maximum(np.repeat(values, lengths) - rate * since, -MAX_ADAPTATION))
