"""Tests that models have the same expected loss."""

import numpy as np
from scipy.special import ndtr

from bayesvar.evaluation.figures import Floats, Undefined

MCS_DRAWS = 1000
ROUNDING = 1e-10  # of the largest loss


def diebold_mariano(losses: Floats, benchmark: Floats) -> tuple[float, float]:
    """The t ratio of the mean excess loss and its p-value, by Newey and West's variance."""
    differences = losses - benchmark
    if np.ptp(differences) <= ROUNDING * np.abs(losses).max():
        raise Undefined("the difference from the benchmark never varies")
    centred = differences - differences.mean()
    lags = int(4 * (centred.size / 100) ** (2 / 9))
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    statistic = float(differences.sum() / np.sqrt(variance))
    return statistic, float(2 * ndtr(-abs(statistic)))


def confidence_set_p(losses: Floats, seed: int) -> Floats:
    """Hansen, Lunde and Nason's p-value for each column of losses (day, model)."""
    from arch.bootstrap import MCS  # slow to import

    # arch needs every difference to vary, so equal columns enter once and share a p-value.
    noise = ROUNDING * np.abs(losses).max()
    twins = [np.argmax(np.ptp(losses - column[:, None], axis=0) <= noise) for column in losses.T]
    if np.abs(losses - losses[:, twins]).max() > noise:
        raise Undefined("two models' losses differ by the same amount every day")
    distinct, owner = np.unique(twins, return_inverse=True)
    if distinct.size == 1:
        return np.ones(len(twins))
    test = MCS(losses[:, distinct], size=0.1, reps=MCS_DRAWS, seed=seed)  # p does not use size
    test.compute()
    return test.pvalues["Pvalue"].sort_index().to_numpy()[owner]
