"""Estimates of a holding's returns on the days for which it has no data."""

import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayesvar.book.holdings import MIN_RETURNS

LATEST_DAYS = 750  # of a holding's own, on which it is regressed on its proxy
DEGREES = 5  # of the Student-t noise: the tails of a typical stock's own moves
NOISE_CYCLE = 1 << 16  # days
WORST_FALL = -0.99


class Filled(NamedTuple):
    """Simple returns as (day, holding), with a proxy's estimate where there are no data."""

    returns: np.ndarray  # with noise, which keeps a holding's variance
    expected: np.ndarray  # without
    proxies: dict[Any, str]  # in words, by holding


def filled(
    returns: np.ndarray,
    noisy: np.ndarray,
    times: np.ndarray,
    names: list[Any],
    seed: int,
    regressed: slice,
) -> Filled:
    """Fill the NaN in (day, holding) simple returns, by regressions on the `regressed` days.

    A holding is regressed on the proxy that it is most correlated with: a holding with a longer
    history, or the mean of all the others. Noise of the residuals' size goes on the `noisy` days.
    It is fixed by name and date, so that it stays the same each morning.
    """
    known = ~np.isnan(returns)
    if known.all():
        return Filled(returns, returns, {})
    full = np.asfortranarray(np.where(known, returns, 0))
    expected, counts = full.copy(order="F"), known[regressed].sum(axis=0)
    sizes = np.sqrt((full[regressed] ** 2).sum(axis=0) / np.maximum(counts, 1))
    standardised = full / np.where(sizes > 0, sizes, np.inf)
    total, count = standardised.sum(axis=1), known.sum(axis=1)
    complete, words = known.all(axis=0), {}
    pending = np.array([i for i in np.argsort(-counts, kind="stable") if not complete[i]])
    latest = np.cumsum(known[regressed][::-1, pending], axis=0)[::-1] <= LATEST_DAYS
    used = known[regressed][:, pending] & latest
    likeness = _likeness(full[regressed], pending, used)
    for i, own, scores in zip(pending, map(np.flatnonzero, used.T), likeness, strict=True):
        best, absent = np.where(complete, scores, -1).argmax(), np.flatnonzero(~known[:, i])
        mean = (total - standardised[:, i]) / np.maximum(count - known[:, i], 1)
        candidates = np.c_[full[own, best] * complete[best], mean[own]]
        is_mean, slope, noise, correlation = _regress(returns[own, i], candidates)
        for table in (full, expected):
            table[absent, i] = slope * (mean if is_mean else table[:, best])[absent]
        full[absent, i] += noise * _noise(names[i], times[absent], seed) * noisy[absent, i]
        for table in (full, expected):
            table[absent, i] = np.maximum(table[absent, i], WORST_FALL)
        complete[i] = True
        proxy = "the other holdings" if is_mean else names[best]
        words[names[i]] = (
            f"a regression on {proxy} (correlation {correlation:.2f})"
            if slope
            else "its own size alone"
        )
    return Filled(full, expected, words)


def _likeness(returns: np.ndarray, pending: np.ndarray, used: np.ndarray) -> np.ndarray:
    """As (pending holding, holding), in proportion to the size of their correlation.

    `used` is (day, pending holding), and marks the days that count.
    """
    days = used.any(axis=1)
    returns, used = returns[days], used[days].astype(float)
    products, squares = (returns[:, pending] * used).T @ returns, used.T @ returns**2
    return np.asarray(np.abs(products) / np.sqrt(np.maximum(squares, 1e-300)))


def _regress(own: np.ndarray, candidates: np.ndarray) -> tuple[int, float, float, float]:
    """The best candidate, the slope on it, the residuals' size and the correlation."""
    products, squares = own @ candidates, np.maximum((candidates**2).sum(axis=0), 1e-150)
    correlations = products / np.sqrt(squares * max(own @ own, 1e-150))
    best = int(np.abs(correlations).round(9).argmax())
    slope = products[best] / squares[best] if len(own) >= MIN_RETURNS else 0.0
    residuals = own - slope * candidates[:, best]
    return best, slope, np.sqrt(residuals @ residuals / max(len(own) - 1, 1)), correlations[best]


def _noise(name: Any, times: np.ndarray, seed: int) -> np.ndarray:
    """Each name walks one table of draws from its own start, with its own stride."""
    stride, start = divmod(zlib.crc32(str(name).encode(errors="replace")), NOISE_CYCLE)
    return np.asarray(_draws(seed)[(start + (stride | 1) * times.astype(np.int64)) % NOISE_CYCLE])


@lru_cache(1)
def _draws(seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_t(DEGREES, NOISE_CYCLE) * np.sqrt(1 - 2 / DEGREES)
