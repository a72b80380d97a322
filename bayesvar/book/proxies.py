"""Estimates of a holding's returns on the days for which it has no data."""

import zlib
from typing import Any

import numpy as np

from bayesvar.book.holdings import MIN_RETURNS

LATEST_DAYS = 750  # of a holding's own, on which it is regressed on its proxy
DEGREES = 5  # of the Student-t noise: the tails of a typical stock's own moves
NOISE_CYCLE = 1 << 15  # days
WORST_FALL = -0.99


def filled(
    returns: np.ndarray, noisy: np.ndarray, times: np.ndarray, names: list[Any], seed: int
) -> tuple[np.ndarray, np.ndarray, dict[Any, str]]:
    """Fill the NaN in (day, holding) simple returns: with noise, without, and in words.

    A holding is regressed on the proxy that it is most correlated with: a holding with a longer
    history, or the mean of all the others. Noise of the residuals' size, on the `noisy` days,
    keeps its variance. It is fixed by name and date, so that it stays the same each morning.
    """
    known = ~np.isnan(returns)
    sizes = np.sqrt(np.nansum(returns**2, axis=0) / np.maximum(known.sum(axis=0), 1))
    standardised = np.divide(returns, sizes, out=np.zeros_like(returns), where=known & (sizes > 0))
    total, count = standardised.sum(axis=1), known.sum(axis=1)
    full, expected, complete, words = returns.copy(), returns.copy(), known.all(axis=0), {}
    for i in np.argsort(-known.sum(axis=0), kind="stable"):
        if complete[i]:
            continue
        own, absent = np.flatnonzero(known[:, i])[-LATEST_DAYS:], ~known[:, i]
        others = np.flatnonzero(complete)
        mean = (total - standardised[:, i]) / np.maximum(count - known[:, i], 1)
        choice, slope, noise, correlation = _regress(
            returns[own, i], np.c_[full[np.ix_(own, others)], mean[own]]
        )
        is_mean = choice == len(others)
        for table in (full, expected):
            table[absent, i] = slope * (mean if is_mean else table[:, others[choice]])[absent]
        draws = _noise(names[i], seed)[np.floor(times).astype(int) % NOISE_CYCLE]
        full[:, i] += noise * draws * (absent & noisy[:, i])
        complete[i] = True
        proxy = "the other holdings" if is_mean else names[others[choice]]
        words[names[i]] = (
            f"a regression on {proxy} (correlation {correlation:.2f}), with noise for the rest"
            if slope
            else "noise of its own size"
        )
    floor = np.where(known, -np.inf, WORST_FALL)
    return np.maximum(full, floor), np.maximum(expected, floor), words


def _regress(own: np.ndarray, candidates: np.ndarray) -> tuple[int, float, float, float]:
    """The best candidate, the slope on it, the residuals' size and the correlation."""
    products, squares = own @ candidates, np.maximum((candidates**2).sum(axis=0), 1e-300)
    correlations = products / np.sqrt(squares * max(own @ own, 1e-300))
    best = int(np.abs(correlations).argmax())
    slope = products[best] / squares[best] if len(own) >= MIN_RETURNS else 0.0
    residuals = own - slope * candidates[:, best]
    return best, slope, np.sqrt(residuals @ residuals / max(len(own) - 1, 1)), correlations[best]


def _noise(name: Any, seed: int) -> np.ndarray:
    rng = np.random.default_rng([seed, zlib.crc32(str(name).encode(errors="replace"))])
    return rng.standard_t(DEGREES, NOISE_CYCLE) * np.sqrt(1 - 2 / DEGREES)
