"""What is known of Table 1's design without fitting anything."""

import numpy as np
from scipy import stats

import bayesvar as bv

DF = 6
SCALE = (1 - 2 / DF) ** 0.5  # of Student-t errors with variance 1


def true_coefficients(alpha: float) -> np.ndarray:
    """With the paper's signs."""
    q = SCALE * stats.t.ppf(alpha, DF)
    return np.array([0.2 * q, 0.95, 0.03 * q, 0.05 * q, 0.75, 0.15 * q])


def large_sample_path_error(alpha: float, days: int, simulated: int) -> float:
    """The root mean square error of VaR that Engle and Manganelli's sandwich gives for `days`.

    The sandwich is taken at the true coefficients and density, over `simulated` days.
    """
    truth = bv.simulate("gcc", simulated, alpha)
    returns, var = truth["return"].to_numpy(), truth["var"].to_numpy()
    persistence = true_coefficients(alpha)[[1, 4]]
    gradient = np.zeros((simulated, 2, 3))  # (day, regime, coefficient)
    for day in range(simulated - 1):
        regime = int(returns[day] > 0)
        gradient[day + 1] = persistence[regime] * gradient[day]
        gradient[day + 1, regime] += 1, var[day], abs(returns[day])
    g, q = gradient.reshape(simulated, 6), stats.t.ppf(alpha, DF)
    density = stats.t.pdf(q, DF) * -q / var
    ratio = np.linalg.solve((g.T * density) @ g, g.T @ g)
    return float((alpha * (1 - alpha) * np.trace(ratio @ ratio) / days) ** 0.5)
