"""What a holding's `har` fit would have forecast on each past day, from the days before it."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bayesvar.forecasters.base import Estimate, Forecasts, Windows

UPDATE_EVERY = 40  # days
# A VaR of more scales than this many times a Student-t(4)'s, as after a shock or before earnings,
# raises the scale. The holding then weighs more in the book, and is not averaged away.
MAX_MULTIPLE = 1.3
# The density of a Student-t(6) at its quantile, times that quantile, over the tail's probability.
ALPHAS, TAIL_INDEXES = (0.001, 0.01, 0.05, 0.1, 0.25), (5.0, 4.0, 2.7, 1.95, 0.82)


class Paths(NamedTuple):
    """For each day and the day after, in percent log returns of the position."""

    scale: np.ndarray  # the expected size of the return
    mean: np.ndarray
    figures: np.ndarray  # (figure, day), in the order of `FORECAST_COLUMNS`


def paths_of(estimate: Estimate, level: float) -> Paths | None:
    """None unless the estimate is `har`'s."""
    if (view := getattr(estimate, "standardised", None)) is None:
        return None
    from bayesvar.forecasters.har.prior import usual_level  # its package imports JAX

    outlook, days = view.outlook, np.arange(len(view.returns) + 1)
    tilt, error = _running_tilt(outlook.signals * view.prior.sd, view.returns < -1, view.alpha)
    reach = NormalDist().inv_cdf((1 + level) / 2) * error
    ratios = Forecasts._make([*np.exp([tilt, tilt - reach, tilt + reach]), *[days] * 4])
    forecasts = view.restored(ratios, Windows(0 * days, np.maximum(days, 1), days), level)
    least = view.prior_var / (MAX_MULTIPLE * np.exp(usual_level(view.alpha)))
    figures = np.array(forecasts[:-1], np.float32)
    return Paths(np.maximum(outlook.scale, least), np.array(outlook.lead), figures)


def _running_tilt(
    signals: np.ndarray, hits: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and deviation of log VaR over the prior's, for each day and the next.

    `signals` is (day + 1, coefficient), scaled so that each coefficient has a standard normal
    prior. The posterior is nearly normal, so one Newton step from the prior's mean finds it, at a
    small part of the cost of sampling it for every day.
    """
    days, count = signals.shape
    rest = -days % UPDATE_EVERY
    blocks = np.pad(signals, ((0, rest), (0, 0))).reshape(-1, UPDATE_EVERY, count)
    errors = np.pad(hits - alpha, (0, rest + 1)).reshape(-1, 1, UPDATE_EVERY)
    index = np.interp(alpha, ALPHAS, TAIL_INDEXES)

    def earlier(terms: np.ndarray) -> np.ndarray:
        return np.concatenate([0 * terms[:1], np.cumsum(terms[:-1], axis=0)]) * index / (1 - alpha)

    information = earlier(blocks.transpose(0, 2, 1) @ blocks) * index * alpha
    spread = blocks @ np.linalg.inv(information + np.eye(count))
    mean = spread @ earlier(errors @ blocks).transpose(0, 2, 1)
    variance = np.einsum("bdc,bdc->bd", spread, blocks)
    return mean.ravel()[:days], np.sqrt(variance).ravel()[:days]
