"""Linear ARCH by quantile regression: Xiao, Guo and Lam, sections 41.5.1 and 41.6.2."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesvar.checks import check_count, check_flag
from bayesvar.errors import InputError
from bayesvar.forecasters.refitting import FittedRule, WarmStarts, WindowForecaster
from bayesvar.forecasters.regression.common import (
    MAX_MEAN_LAGS,
    MAX_QUANTILE_LAGS,
    Scaled,
    autoregression,
    check_days,
    check_lead,
    in_units,
    lag_rows,
    last_statistic,
    numbered,
    regress,
    select_lags,
)
from bayesvar.forecasters.regression.solver import quantile_regression, summed_loss
from bayesvar.forecasters.regression.standard_errors import scaled_errors
from bayesvar.inference.inputs import robust_scale
from bayesvar.inference.plain import Saved

# With fewer expected hits than this for each lag, a fit passes under the tail days one by one,
# and its t statistics mean nothing.
HITS_PER_LAG = 2
MAX_STEPS, MAX_HALVINGS = 500, 12
# The joint fit ends when a step gains less than this share of the loss.
TOLERANCE = 1e-7


class Equation(NamedTuple):
    """An intercept and the slopes of its lags, for returns of unit scale."""

    params: np.ndarray
    se: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class ArchRule(Scaled):
    mean_lags: int

    @property
    def lead(self) -> int:
        return len(self.params) - 2

    def mean_and_shock_var(self, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, scale = np.split(self.params, [self.mean_lags + 1])
        means, shocks = _shocks(returns, mean)
        return means[len(scale) - 1 :], lag_rows(np.abs(shocks), len(scale) - 1) @ scale


@dataclass(frozen=True, kw_only=True)
class Arch(WindowForecaster):
    mean_lags: int | None
    lags: int | None
    joint: bool

    def check(self, days: int, alphas: Sequence[float]) -> None:
        lead = MAX_MEAN_LAGS if self.mean_lags is None else self.mean_lags
        lead += self.lags or MAX_QUANTILE_LAGS
        check_days(self.name, days, lead, lead + 2)

    def rule(self, saved: Saved) -> FittedRule:
        return ArchRule(**saved)

    def train(
        self, returns: np.ndarray, alphas: Sequence[float], warm_starts: WarmStarts
    ) -> list[FittedRule]:
        unit = robust_scale(returns)
        first_step = Equation(*autoregression(returns / unit, self.mean_lags))
        shocks = _shocks(returns / unit, first_step.params)[1]

        def one_alpha(alpha: float) -> FittedRule:
            mean, scale, ended = first_step, self._second_step(shocks, alpha, warm_starts), True
            mean_lags, lags = len(mean.params) - 1, len(scale.params) - 1
            if self.joint and mean_lags:
                mean, scale, ended = _jointly(returns / unit, mean, scale, alpha)
            return ArchRule(
                names=_names(mean_lags, lags),
                params=np.append(in_units(mean.params, unit), in_units(scale.params, unit)),
                se=np.append(in_units(mean.se, unit), in_units(scale.se, unit)),
                diagnostics={"mean_lags": mean_lags, "lags": lags},
                problem="" if ended else "The joint fit was still moving. Try joint=False.",
                mean_lags=mean_lags,
            ).with_es(returns, alpha)

        return [one_alpha(alpha) for alpha in alphas]

    def parameter_names(self) -> list[str]:
        if self.mean_lags is None or self.lags is None:
            raise InputError(
                "arch-qr chooses its lags when it is fitted, so to fix its coefficients say how "
                "many there are, as in arch-qr(mean_lags=1, lags=7)."
            )
        return _names(self.mean_lags, self.lags)

    def given(self, returns: np.ndarray, alpha: float, params: np.ndarray) -> FittedRule:
        rule = ArchRule(names=self.parameter_names(), params=params, mean_lags=self.mean_lags or 0)
        check_lead(len(returns), rule.lead)
        return rule.with_es(returns, alpha)

    def _second_step(self, shocks: np.ndarray, alpha: float, warm_starts: WarmStarts) -> Equation:
        @cache
        def fitted(lags: int) -> Equation:
            design, response = lag_rows(np.abs(shocks), lags)[:-1], shocks[lags:]
            params = -regress(design, response, alpha, warm_starts, "arch")
            var = design @ params
            return Equation(params, scaled_errors(design, response + var, var, alpha))

        def statistic(lags: int) -> float:
            return last_statistic(*fitted(lags))

        most = min(MAX_QUANTILE_LAGS, int(len(shocks) * alpha / HITS_PER_LAG))
        return fitted(self.lags or select_lags(most, 1, statistic))


def arch_qr(mean_lags: int | None = None, lags: int | None = None, joint: bool = False) -> Arch:
    check_flag("joint", joint)
    return Arch(
        name="arch-qr",
        title="Linear ARCH by quantile regression",
        equation="V = intercept + sum of slope_j |u[t-j]| - m; u = y - m, m an autoregression",
        source="Xiao, Guo and Lam, (41.17)",
        methods=("pinball",),
        counts_hits=True,
        mean_lags=None if mean_lags is None else check_count("mean_lags", mean_lags, 0),
        lags=None if lags is None else check_count("lags", lags, 1),
        joint=joint,
    )


def _names(mean_lags: int, lags: int) -> list[str]:
    return ["mean", *numbered("ar", mean_lags), "intercept", *numbered("slope", lags)]


def _shocks(returns: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means, which run to the day after the returns, and what they leave of the returns."""
    means = lag_rows(returns, len(mean) - 1) @ mean
    return means, returns[len(mean) - 1 :] - means[:-1]


def _jointly(
    returns: np.ndarray, mean: Equation, scale: Equation, alpha: float
) -> tuple[Equation, Equation, bool]:
    """Descend from the two-step fit, by quantile regressions on the linearised model.

    The mean's constant stays: one quantile can hardly tell it from the scale's intercept.
    """
    count, lags = len(mean.params) - 1, len(scale.params) - 1
    past = lag_rows(returns, count)[:-1, 1:]

    def linearised(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The quantile's gradient, the residuals, and the shocks' VaR."""
        shocks = returns[count:] - mean.params[0] - past @ point[:count]
        sizes, signed = lag_rows(np.abs(shocks), lags)[:-1], np.sign(shocks)[:, None] * past
        by_mean = past[lags:] + sum(
            slope * signed[lags - lag : -lag] for lag, slope in enumerate(point[count + 1 :], 1)
        )
        var = sizes @ point[count:]
        return np.hstack([by_mean, -sizes]), shocks[lags:] + var, var

    point = np.append(mean.params[1:], scale.params)
    gradient, residuals, var = linearised(point)
    ended = False
    for _ in range(MAX_STEPS):
        step = quantile_regression(gradient, residuals, alpha, np.zeros_like(point))
        enough = summed_loss(residuals, alpha) * (1 - TOLERANCE)
        for halvings in range(MAX_HALVINGS):
            trial = linearised(moved := point + step / 2**halvings)
            if summed_loss(trial[1], alpha) < enough:
                point, (gradient, residuals, var) = moved, trial
                break
        else:
            ended = True
            break
    se = scaled_errors(gradient, residuals, var, alpha)
    mean = Equation(np.append(mean.params[0], point[:count]), np.append(mean.se[0], se[:count]))
    return mean, Equation(point[count:], se[count:]), ended
