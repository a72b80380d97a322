"""What lies beyond a CAViaR quantile, read from loss / VaR on the days that were hits."""

import numpy as np

from bayesvar.forecasters.base import Forecasts, Windows

# An optimum's path runs through a few returns exactly. They are no hits, whatever rounding says.
SMALLEST_HIT = 1.001


def loss_ratios(returns: np.ndarray, var: np.ndarray) -> np.ndarray:
    """Each day's loss over its VaR; zero on a day that has no positive VaR."""
    return np.divide(-returns, var, out=np.zeros(len(var)), where=var > 0)


def with_shortfall(forecasts: Forecasts, ratios: np.ndarray, windows: Windows) -> Forecasts:
    """Set ES to VaR times the mean ratio on each window's hits; NaN if it has none."""
    hits = ratios > SMALLEST_HIT
    sums, counts = (np.append(0, np.cumsum(x)) for x in (ratios * hits, hits))
    total, count = (x[windows.stops] - x[windows.starts] for x in (sums, counts))
    usable = (count > 0) & (forecasts.var > 0)
    es = np.divide(forecasts.var * total, count, out=np.full(len(total), np.nan), where=usable)
    return forecasts._replace(es=es)
