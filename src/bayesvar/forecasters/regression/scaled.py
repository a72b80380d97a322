"""What the ARCH and GARCH quantile models share: a return is a mean plus a scaled shock."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesvar.forecasters.refitting import Rule

# Of a day's VaR: the fit passes through some days, which rounding must not turn into hits.
ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaled(Rule):
    """The shocks share one law, so a shock's ES is the same multiple of its VaR on every day."""

    multiple: float = np.nan

    @abstractmethod
    def parts(self, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the VaR of the shock, on each day from `lead` to the day after."""

    def var(self, returns: np.ndarray) -> np.ndarray:
        mean, shock = self.parts(returns)
        return shock - mean

    def es(self, returns: np.ndarray) -> np.ndarray:
        mean, shock = self.parts(returns)
        return np.where(shock > 0, self.multiple * shock - mean, np.nan)

    def with_shortfall(self, returns: np.ndarray, alpha: float) -> Self:
        """Estimate the multiple, from ES = VaR + E(loss beyond VaR) / alpha.

        It is a ratio of sums, since one day of tiny VaR would ruin a mean of ratios. Without a
        hit the sample says nothing of ES.
        """
        mean, shock = (part[:-1] for part in self.parts(returns))
        beyond = mean - shock - returns[self.lead :]
        hits = beyond > ROUNDING * np.abs(shock)
        if not (hits.any() and shock.sum() > 0):
            return self
        return replace(self, multiple=1 + beyond[hits].sum() / (alpha * shock.sum()))
