"""What the quantile regressions share: lagged values, the choice of lags, and scaled shocks."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.refitting import FittedRule, WarmStarts
from bayesvar.forecasters.regression.solver import quantile_regression
from bayesvar.forecasters.regression.standard_errors import CRITICAL_VALUE, hac_errors

# Where Xiao, Guo and Lam start their tests.
MAX_MEAN_LAGS, MAX_QUANTILE_LAGS = 9, 10
DAYS_PER_COEFFICIENT = 5

# Of a day's VaR: the fit passes through some days, which rounding must not turn into hits.
ROUNDING = 1e-9


def lag_rows(values: np.ndarray, lags: int) -> np.ndarray:
    """A row (1, yesterday, the day before, ...) for each day from `lags` to the day after."""
    columns = np.ones((lags + 1, len(values) + 1 - lags))
    for lag in range(1, lags + 1):
        columns[lag] = values[lags - lag : len(values) + 1 - lag]
    return columns.T


def numbered(stem: str, lags: int) -> list[str]:
    return [f"{stem}_{lag}" for lag in range(1, lags + 1)]


def in_units(values: np.ndarray, unit: float) -> np.ndarray:
    """An intercept and slopes fitted to returns / unit, in the units of the returns."""
    return np.append(values[0] * unit, values[1:])


def regress(
    design: np.ndarray, response: np.ndarray, alpha: float, warm_starts: WarmStarts, stage: Any
) -> np.ndarray:
    """A quantile regression that starts from the last solution of the same stage."""
    key = (stage, alpha, design.shape[1])
    warm_starts[key] = quantile_regression(design, response, alpha, warm_starts.get(key))
    return warm_starts[key]


def select_lags(most: int, least: int, statistic: Callable[[int], float]) -> int:
    """From `most` lags, drop the last until its t statistic is significant."""
    kept = (lags for lags in range(most, least, -1) if abs(statistic(lags)) > CRITICAL_VALUE)
    return next(kept, least)


def autoregression(returns: np.ndarray, lags: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares coefficients and their HAC standard errors. None chooses the lags."""

    def fitted(count: int, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        design, response = lag_rows(returns, count)[:-1], returns[count:]
        moments = design.T @ design
        if np.linalg.matrix_rank(moments, hermitian=True) <= count:
            raise InputError(
                "An autoregression needs lagged returns that vary independently, but here some "
                "repeat the others. Check the data for constant stretches, or set mean_lags=0."
            )
        coefficients = np.linalg.solve(moments, response @ design)
        return coefficients, hac_errors(design, response - design @ coefficients, columns)

    def statistic(count: int) -> float:
        return last_statistic(*fitted(count, slice(-1, None)))

    chosen = select_lags(MAX_MEAN_LAGS, 0, statistic) if lags is None else lags
    return fitted(chosen, slice(None))


def last_statistic(coefficients: np.ndarray, errors: np.ndarray) -> float:
    return float(coefficients[-1] / errors[-1]) if errors[-1] > 0 else 0.0


def check_days(name: str, days: int, lead: int, coefficients: int) -> None:
    needed = lead + DAYS_PER_COEFFICIENT * coefficients
    if days < needed:
        raise InputError(
            f"{name} needs at least {needed} training days for up to {coefficients} "
            f"coefficients; got {days}. Give a longer history or window, or set fewer lags=."
        )


def check_lead(days: int, lead: int) -> None:
    if days <= lead:
        raise InputError(
            f"These coefficients reach {lead} days back, so they need at least {lead + 1} "
            f"returns; got {days}. Give a longer history."
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Scaled(FittedRule):
    """Scaled shocks are identically distributed, so their ES is a fixed multiple of their VaR."""

    multiple: float = np.nan

    @abstractmethod
    def mean_and_shock_var(self, returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the VaR of the shock, on each day from `lead` to the day after."""

    def var(self, returns: np.ndarray) -> np.ndarray:
        mean, shock = self.mean_and_shock_var(returns)
        return shock - mean

    def es(self, returns: np.ndarray) -> np.ndarray:
        mean, shock = self.mean_and_shock_var(returns)
        return np.where(shock > 0, self.multiple * shock - mean, np.nan)

    def with_es(self, returns: np.ndarray, alpha: float) -> Self:
        """Estimate the multiple, from ES = VaR + E(loss beyond VaR) / alpha.

        It is a ratio of sums, since one day of tiny VaR would ruin a mean of ratios. Without a
        hit the sample says nothing of ES.
        """
        mean, shock = (part[:-1] for part in self.mean_and_shock_var(returns))
        beyond = mean - shock - returns[self.lead :]
        hits = beyond > ROUNDING * np.abs(shock)
        if not (hits.any() and shock.sum() > 0):
            return self
        return replace(self, multiple=1 + beyond[hits].sum() / (alpha * shock.sum()))
