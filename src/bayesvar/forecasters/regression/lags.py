"""Regressions on lagged values, and the sequential choice of how many lags to keep."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.refitting import Memory
from bayesvar.forecasters.regression.solver import quantile_regression
from bayesvar.forecasters.regression.uncertainty import CRITICAL_VALUE, hac_errors

# Where Xiao, Guo and Lam start their tests.
MOST_MEAN_LAGS, MOST_QUANTILE_LAGS = 9, 10
DAYS_PER_COEFFICIENT = 5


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
    design: np.ndarray, response: np.ndarray, level: float, memory: Memory, stage: Any
) -> np.ndarray:
    """A quantile regression that starts from the last solution of the same stage."""
    key = (stage, level, design.shape[1])
    memory[key] = quantile_regression(design, response, level, memory.get(key))
    return memory[key]


def select_lags(most: int, least: int, statistic: Callable[[int], float]) -> int:
    """Drop the last lag until its t statistic is significant."""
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

    chosen = select_lags(MOST_MEAN_LAGS, 0, statistic) if lags is None else lags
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
