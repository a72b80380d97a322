"""What a `Fit` and a study's replication both report of an estimate."""

import numpy as np
from scipy.special import ndtri

from bayesvar.evaluation.figures import check_loss
from bayesvar.forecasters.base import Estimate, Forecasts

SUMMARY = ("estimate", "se", "low", "high")


def summary_of(estimate: Estimate, level: float) -> np.ndarray:
    """The figures of `SUMMARY`, as (parameter, figure). The interval has probability `level`."""
    tails = np.array([1 - level, 1 + level]) / 2
    if estimate.draws is not None:
        low, high = np.quantile(estimate.draws, tails, axis=(1, 2))
    else:
        low, high = estimate.params + ndtri(tails)[:, None] * estimate.se
    return np.array([estimate.params, estimate.se, low, high], float).T


def first_fitted_day(var: np.ndarray) -> int:
    """Days that only start the model have no VaR; a NaN after them is a failure."""
    return int(np.argmax(~np.isnan(var)))


def training_loss(estimate: Estimate, gains: np.ndarray, alpha: float) -> float:
    """The summed check loss at the estimate's `params`."""
    var = estimate.path_at_params()
    return float(check_loss(gains, var, alpha)[first_fitted_day(var) :].sum())


def status_of(estimate: Estimate, forecast: Forecasts) -> str:
    """The status of one day's forecast, which is no sounder than its estimate."""
    status = str(forecast.status[0])
    return "unconverged" if status == "ok" and estimate.problems else status
