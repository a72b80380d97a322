"""Tests of whether models' mean losses differ by more than luck."""

import numpy as np
from scipy.special import ndtr

from bayesvar.evaluation.losses import Floats, Undefined

MCS_DRAWS = 1000
ROUNDING = 1e-10  # of the largest loss
# Overlapping losses are correlated for a horizon. Bartlett's weights and the stationary bootstrap
# both discount distant days, so they need to reach well beyond it.
HORIZONS_SPANNED = 4


def diebold_mariano(losses: Floats, benchmark: Floats, horizon: int = 1) -> tuple[float, float]:
    """Diebold and Mariano's (1995) t ratio and its p-value, with Newey and West's variance."""
    differences = losses - benchmark
    if np.ptp(differences) <= ROUNDING * np.abs(losses).max():
        raise Undefined("the difference from the benchmark never varies")
    centred = differences - differences.mean()
    lags = max(int(4 * (centred.size / 100) ** (2 / 9)), HORIZONS_SPANNED * (horizon - 1))
    variance = centred @ centred + 2 * sum(
        (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)
    )
    statistic = float(differences.sum() / np.sqrt(variance))
    return statistic, float(2 * ndtr(-abs(statistic)))


def confidence_set_p(losses: Floats, seed: int, horizon: int = 1) -> Floats:
    """Hansen, Lunde and Nason's (2011) p-value for each column of losses (day, model)."""
    from arch.bootstrap import MCS  # slow to import

    # arch needs every difference to vary, so equal columns enter once and share a p-value.
    noise = ROUNDING * np.abs(losses).max()
    twins = [np.argmax(np.ptp(losses - column[:, None], axis=0) <= noise) for column in losses.T]
    if np.abs(losses - losses[:, twins]).max() > noise:
        raise Undefined("two models' losses differ by the same amount every day")
    distinct, owner = np.unique(twins, return_inverse=True)
    if distinct.size == 1:
        return np.ones(len(twins))
    # Before version 9 arch fails if two statistics tie, so each mean moves by a rounding error.
    untied = losses[:, distinct] + noise * np.random.default_rng(0).random(distinct.size)
    block = max(int(np.sqrt(len(losses))), HORIZONS_SPANNED * (horizon - 1))
    test = MCS(untied, size=0.1, reps=MCS_DRAWS, block_size=block, seed=seed)  # p ignores size
    test.compute()
    return test.pvalues["Pvalue"].sort_index().to_numpy()[owner]
