"""A VaR that has run away from the returns.

One regime's persistence may exceed 1, so a long stay in it multiplies VaR day after day.
"""

import numpy as np

# A VaR has run away if it is this many times the largest return so far, and this many times the
# largest of the latest days, so that no recent shock explains it. Of the 2,400 fits of Gerlach,
# Chen and Chan's simulation, all but two (on one data set) stay under 1.1 times the former.
OVER_ANY, OVER_LATEST, LATEST_DAYS = 1.5, 4, 10
RUN_AWAY = (
    "The next day's VaR is far above every return so far, with no recent shock to explain it: the "
    "recursion has run away. Try method='smc' with calibrate=True, or a simpler model such as as."
)


def has_run_away(var: np.ndarray, returns: np.ndarray, dates: np.ndarray) -> np.ndarray:
    """For the VaR of each of these days, judged by the returns before it."""
    sizes = np.abs(returns[: dates[-1]])
    earlier, later = sizes[: dates[0]].max(), sizes[dates[0] :]
    largest = np.maximum.accumulate(np.append(earlier, later))[dates - dates[0]]
    away = var > OVER_ANY * largest
    for i in np.flatnonzero(away):
        away[i] = var[i] > OVER_LATEST * sizes[: dates[i]][-LATEST_DAYS:].max()
    return np.asarray(away)
