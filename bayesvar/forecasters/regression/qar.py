"""Quantile autoregression: Xiao, Guo and Lam, (41.7) and (41.8)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesvar.checks import check_count
from bayesvar.forecasters.refitting import FittedRule, WarmStarts, WindowForecaster
from bayesvar.forecasters.regression.common import (
    check_days,
    check_lead,
    in_units,
    lag_rows,
    numbered,
    regress,
)
from bayesvar.forecasters.regression.standard_errors import kernel_errors
from bayesvar.inference.inputs import robust_scale
from bayesvar.inference.plain import Saved


@dataclass(frozen=True, kw_only=True, eq=False)
class Linear(FittedRule):
    @property
    def lead(self) -> int:
        return len(self.params) - 1

    def var(self, returns: np.ndarray) -> np.ndarray:
        return lag_rows(returns, self.lead) @ self.params


@dataclass(frozen=True, kw_only=True)
class Autoregressive(WindowForecaster):
    lags: int

    def check(self, days: int, alphas: Sequence[float]) -> None:
        check_days(self.name, days, self.lags, self.lags + 1)

    def rule(self, saved: Saved) -> FittedRule:
        return Linear(**saved)

    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        unit = robust_scale(returns)
        design, response = lag_rows(returns / unit, self.lags)[:-1], returns[self.lags :] / unit

        def one_alpha(alpha: float) -> FittedRule:
            quantile = regress(design, response, alpha, warm_starts, "qar")
            se = kernel_errors(design, response - design @ quantile, alpha)
            names = self.parameter_names()
            return Linear(names=names, params=in_units(-quantile, unit), se=in_units(se, unit))

        return [one_alpha(alpha) for alpha in alphas]

    def parameter_names(self) -> list[str]:
        return ["intercept", *numbered("slope", self.lags)]

    def given(self, returns: np.ndarray, alpha: float, params: np.ndarray) -> FittedRule:
        check_lead(len(returns), self.lags)
        return Linear(names=self.parameter_names(), params=params)


def qar(lags: int = 1) -> Autoregressive:
    return Autoregressive(
        name="qar",
        title="Quantile autoregression",
        equation="V = intercept + sum of slope_j y[t-j]",
        source="Xiao, Guo and Lam, (41.7)",
        methods=("pinball",),
        counts_hits=True,
        lags=check_count("lags", lags, 1),
    )
