"""Historical simulation: the tail of the last few hundred returns, plain or weighted by age."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from numbers import Real

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayesvar.checks import check_choice, check_count
from bayesvar.errors import FewHitsWarning, InputError, warn
from bayesvar.forecasters.base import Forecasts, Windows
from bayesvar.forecasters.refitting import FittedRule, WarmStarts, WindowForecaster
from bayesvar.forecasters.tails.distributions import INTERPOLATIONS, Tail, empirical_tail
from bayesvar.inference.plain import Saved

YEAR = 250
MIN_DAYS = 2


@dataclass(frozen=True, kw_only=True)
class Historical(WindowForecaster):
    days: int
    decay: float = 1.0
    interpolation: str = "weibull"
    methods: tuple[str, ...] = ("empirical",)

    def check(self, days: int, alphas: Sequence[float]) -> None:
        if days < self.days:
            raise InputError(
                f"{self.name} reads the last {self.days} returns, but has {days} training days. "
                f"Give a longer history or window, or set days={days}."
            )
        alpha = min(alphas)
        if alpha * (self.days + 1) < 1 - 1e-9:
            warn(
                f"{self.name} cannot reach alpha={alpha:g}: even the worst of {self.days} returns "
                f"is passed on {1 / (self.days + 1):.1%} of days, so its VaR is too low. Use "
                f"hs(days={ceil(1 / alpha)}) or more, or a larger alpha.",
                FewHitsWarning,
            )

    def refits(self, windows: Windows) -> np.ndarray:
        """Never, since there is nothing to estimate."""
        return np.zeros(0, int)

    def rule(self, saved: Saved) -> FittedRule:
        return Recent(model=self, **saved)

    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        return [Recent(model=self, alpha=alpha) for alpha in alphas]


@dataclass(frozen=True, kw_only=True, eq=False)
class Recent(FittedRule):
    """There are no coefficients to hold, so every day reads its own last returns."""

    model: Historical
    alpha: float

    @property
    def lead(self) -> int:
        return self.model.days

    def var(self, returns: np.ndarray) -> np.ndarray:
        return np.concatenate([tail.var for tail in self._tails(returns)])

    def forecasts(self, returns: np.ndarray, days: int) -> Forecasts:
        tails = self._tails(returns[len(returns) + 1 - days - self.lead :])
        var, es = np.hstack([(tail.var, tail.es) for tail in tails])
        return Forecasts.of(var, es=es)

    def _tails(self, returns: np.ndarray) -> list[Tail]:
        model = self.model
        weights = None if model.decay == 1 else model.decay ** np.arange(model.days)[::-1]
        return [
            empirical_tail(recent, [self.alpha], weights, model.interpolation)
            for recent in sliding_window_view(returns, model.days)
        ]


def hs(days: int = YEAR, interpolation: str = "weibull") -> Historical:
    return Historical(
        name="hs",
        title=f"Historical simulation over {days} days",
        equation=f"V = -(alpha-quantile of the last {days} returns)",
        source="Gerlach, Chen and Chan (2011)",
        days=check_count("days", days, MIN_DAYS),
        interpolation=check_choice("interpolation", interpolation, INTERPOLATIONS),
    )


def hs_25(interpolation: str = "weibull") -> Historical:
    return hs(25, interpolation)


def hs_100(interpolation: str = "weibull") -> Historical:
    return hs(100, interpolation)


def brw(days: int = YEAR, decay: float = 0.99) -> Historical:
    if isinstance(decay, bool) or not isinstance(decay, Real) or not 0 < decay <= 1:
        raise InputError(
            f"decay is what a return's weight keeps each day, above 0 and at most 1; got "
            f"{decay!r}. The default is 0.99."
        )
    return Historical(
        name="brw",
        title="Age-weighted historical simulation",
        equation=f"V = -(alpha-quantile of the last {days} returns, weighted by {decay}^age)",
        source="Boudoukh, Richardson and Whitelaw (1998)",
        days=check_count("days", days, MIN_DAYS),
        decay=float(decay),
    )
