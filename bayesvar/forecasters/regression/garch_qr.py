"""Linear GARCH(1, 1) by two steps of quantile regression: Xiao, Guo and Lam, section 41.5.2."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvar.checks import check_count
from bayesvar.errors import InputError
from bayesvar.forecasters.refitting import FittedRule, WarmStarts, WindowForecaster
from bayesvar.forecasters.regression.common import (
    Scaled,
    autoregression,
    check_days,
    check_lead,
    in_units,
    lag_rows,
    numbered,
    regress,
)
from bayesvar.forecasters.regression.standard_errors import scaled_errors
from bayesvar.inference.inputs import robust_scale
from bayesvar.inference.plain import Saved

# Quantiles near the median say nothing of the scale, and those far out are noisy.
SIEVE_ALPHAS = (0.05, 0.1, 0.2, 0.8, 0.9, 0.95)
SECOND_STEP = ["mean", "intercept", "persistence", "slope"]


@dataclass(frozen=True, kw_only=True, eq=False)
class GarchRule(Scaled):
    @property
    def lead(self) -> int:
        return len(self.params) - len(SECOND_STEP)

    def mean_and_shock_var(self, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, second_step, sieve = np.split(self.params, [1, len(SECOND_STEP)])
        var = _regressors(np.abs(returns - mean), sieve) @ second_step
        return np.full_like(var, mean[0]), var


@dataclass(frozen=True, kw_only=True)
class Garch(WindowForecaster):
    lags: int | None

    def check(self, days: int, alphas: Sequence[float]) -> None:
        lags = self._lags(days)
        check_days(self.name, days, lags + 1, lags + 1)

    def rule(self, saved: Saved) -> FittedRule:
        return GarchRule(**saved)

    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        unit, lags = robust_scale(returns), self._lags(len(returns))
        mean, mean_se = autoregression(returns, 0)
        shocks = (returns - mean) / unit
        sieve = _sieve(shocks, lags, warm_starts)
        design, response = _regressors(np.abs(shocks), sieve)[:-1], shocks[lags + 1 :]

        def one_alpha(alpha: float) -> FittedRule:
            params = -regress(design, response, alpha, warm_starts, "garch")
            var = design @ params
            se = scaled_errors(design, response + var, var, alpha)
            # The sieve's size is arbitrary. At that of the VaR, its coefficient is a persistence.
            size = var.mean() if var.mean() > 0 else 1.0
            units = np.array([unit, 1 / size, 1])
            return GarchRule(
                names=_names(lags),
                params=np.concatenate([mean, params * units, in_units(sieve * size, unit)]),
                se=np.concatenate([mean_se, se * units, np.full(lags + 1, np.nan)]),
                diagnostics={"lags": lags},
            ).with_es(returns, alpha)

        return [one_alpha(alpha) for alpha in alphas]

    def parameter_names(self) -> list[str]:
        if self.lags is None:
            raise InputError(
                "garch-qr sets its sieve's length by the sample's, so to fix its coefficients "
                "say how long it is, as in garch-qr(lags=20)."
            )
        return _names(self.lags)

    def given(self, returns: np.ndarray, alpha: float, params: np.ndarray) -> FittedRule:
        rule = GarchRule(names=self.parameter_names(), params=params)
        check_lead(len(returns), rule.lead)
        return rule.with_es(returns, alpha)

    def _lags(self, days: int) -> int:
        """Enough to leave little of the infinite sum out, yet few beside the days."""
        return self.lags or int(3 * days**0.25)


def garch_qr(lags: int | None = None) -> Garch:
    return Garch(
        name="garch-qr",
        title="Linear GARCH by two-step quantile regression",
        equation="V = intercept + persistence s[t-1] + slope |u[t-1]| - mean; s a sieve of |u|",
        source="Xiao, Guo and Lam, (41.24) to (41.26)",
        methods=("pinball",),
        counts_hits=True,
        lags=None if lags is None else check_count("lags", lags, 1),
    )


def _names(lags: int) -> list[str]:
    return [*SECOND_STEP, "sieve_0", *numbered("sieve", lags)]


def _sieve(shocks: np.ndarray, lags: int, warm_starts: WarmStarts) -> np.ndarray:
    """The scale's weights on past sizes, for a scale whose mean is one.

    Each quantile's coefficients estimate these weights times a quantile. With equal weights on the
    distances (41.25), the nearest such product is the first singular pair.
    """
    design, response = lag_rows(np.abs(shocks), lags)[:-1], shocks[lags:]
    quantiles = [regress(design, response, alpha, warm_starts, "sieve") for alpha in SIEVE_ALPHAS]
    weights = np.linalg.svd(np.array(quantiles), full_matrices=False)[2][0]
    return weights / (design @ weights).mean()


def _regressors(sizes: np.ndarray, sieve: np.ndarray) -> np.ndarray:
    """A row (1, yesterday's scale, yesterday's size) for each day up to the day after."""
    lags = len(sieve) - 1
    scales = lag_rows(sizes, lags)[:-1] @ sieve
    return np.array([np.ones_like(scales), scales, sizes[lags:]]).T
