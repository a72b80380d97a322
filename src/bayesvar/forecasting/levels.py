"""Keeping levels that were fitted one by one from crossing."""

from collections.abc import Sequence

import numpy as np

FIGURES = ("var", "var_low", "var_high", "es", "es_low", "es_high")


def uncrossed(alphas: Sequence[float], values: np.ndarray) -> np.ndarray:
    """Sort (level, ...) values so that they rise as alpha falls. NaN stays where it is.

    The true quantiles are in that order, so sorting never moves the estimates away from them.
    """
    order = np.argsort(alphas)[::-1]
    ranked = values[order]
    known = ~np.isnan(ranked)
    filled = np.take_along_axis(np.sort(ranked, axis=0), np.cumsum(known, axis=0) - 1, axis=0)
    return np.asarray(np.where(known, filled, np.nan)[np.argsort(order)])


def uncrossed_figures(
    alphas: Sequence[float], figures: np.ndarray, status: np.ndarray
) -> np.ndarray:
    """The same for (level, figure, ...) values in the order of `FIGURES`, keeping ES above VaR.

    A flagged forecast takes no part, so that its number never appears under a sound status.
    """
    sound = np.expand_dims(status == "ok", 1)
    result = np.where(sound, uncrossed(alphas, np.where(sound, figures, np.nan)), figures)
    result[:, 3] = np.maximum(result[:, 3], result[:, 0])
    return result
