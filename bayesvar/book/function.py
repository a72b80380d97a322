"""A book's VaR and ES under `har`, as one smooth and homogeneous function of its positions.

Each past day's returns are rescaled to the holdings' volatilities of today, and summed over the
positions. The spread of those scenarios is the book's volatility. The holdings' own forecasts
then say how many volatilities away VaR and ES lie. Each further term compares the book with its
holdings, or fades as they move alike, so a lone holding gets its own forecast.

The function takes NumPy or JAX arrays. The constants were fitted to random books before 2015.
"""

from typing import Any, NamedTuple

import numpy as np

Array = Any

MEMORY = 750  # days
SLOW_DECAY, FAST_DECAY = 0.997, 0.97  # daily
# Caps, in scales. The lower one keeps a bad tick from moving a correlation for years.
MAX_SHOCK, MAX_RECENT_SHOCK = 4.0, 8.0
# The weight of the book's own recent volatility. It rises to 1 for a hedge that has left less than
# TIGHT_HEDGE of the gross risk, since errors in the holdings' volatilities would swamp that.
RECENT_WEIGHT, TIGHT_HEDGE = 0.35, 0.1
# Slopes of log VaR: on the book's skew toward losses, beyond its holdings', and on its mean
# scenario over weeks and years. Correlations rise after a fall, and after long gains.
SKEW, TREND, DRIFT = 0.45, -0.25, 0.5
# The same on a jump that the holdings' scales share, which lasts better than one holding's own.
COMMON_JUMP, MAX_JUMP = 1.2, 0.3
HEDGES_SAY = 0.6  # in the shape of the tail, at most, beside the holdings that lose with the book
LEAD_RIDGE = 1e-3  # keeps chance links from one day to the next out of the mean
ALIKE = 0.2  # the diversity at which half of that mean is left to the holdings' own forecasts
MAX_NEWS = 0.8  # of VaR, by which that mean can move it
# Floors: on recent volatility over today's, and on a horizon's variance over independent days'.
CALMEST, MIN_VARIANCE_RATIO = 0.1, 0.05
TINY = 1e-18


class Window(NamedTuple):
    """What the function knows of each holding: of past days, and for one or more forecasts."""

    # (day, holding)
    shocks: Array  # returns over their scale
    scales: Array  # the expected size of each return
    regular: Array  # 1 if it had a price on the day and the day before
    # (forecast, day): a day's weight, which is zero for one that the forecast cannot know
    slow: Array
    fast: Array
    # (forecast, holding), for a position of size 1 on the side that is held
    latest: Array  # its last shock, as far as that is still news
    jumps: Array  # the change that this made in the log of its scale
    next_scales: Array
    means: Array  # the expected gain
    # (figure, forecast, holding): the log of VaR, ES and their bounds, about the mean, over scale
    multiples: Array
    horizon: Array  # days


def book_figures(amounts: Array, window: Window) -> Array:
    """The figures of `window.multiples` for the whole book, as (figure, forecast)."""
    xp = amounts.__array_namespace__()
    shocks = xp.clip(window.shocks, -MAX_SHOCK, MAX_SHOCK)
    sides = xp.where(amounts[None] < 0, -1.0, 1.0)
    sizes = amounts[None] * sides
    past_risks = sizes * window.scales
    gross = past_risks.sum(axis=1)
    # A day on which part of the book was shut, or caught up, says little of how it moves together.
    trust = ((past_risks * window.regular).sum(axis=1) / gross) ** 2 + 1e-6
    slow, fast = (_shares(kernel * trust[None]) for kernel in (window.slow, window.fast))

    risks = amounts[None] * window.next_scales
    spreads = xp.sqrt(slow @ shocks**2 + 1e-6)
    scenarios = (risks / spreads) @ shocks.T
    volatility = xp.sqrt(_dot(slow, scenarios**2) + TINY * _dot(risks, risks))
    scenarios = scenarios / volatility[:, None]

    shares, correlations = _shares(risks * sides), (slow * scenarios) @ shocks / spreads
    diversity = 1 - _dot(shares, correlations**2)
    losers = _shares(shares * (xp.maximum(correlations * sides, 0) ** 2 + TINY))

    returns = xp.clip(window.shocks, -MAX_RECENT_SHOCK, MAX_RECENT_SHOCK) * window.scales
    profits = returns @ amounts
    own_recent = _dot(losers, fast @ returns**2 / window.next_scales**2) + CALMEST**2
    recent = xp.log((fast @ profits**2 + (CALMEST * volatility) ** 2) / own_recent) / 2
    unhedged = slow @ (profits / gross) ** 2 / _dot(shares, spreads**2)
    weight = RECENT_WEIGHT + (1 - RECENT_WEIGHT) / (1 + unhedged / TIGHT_HEDGE**2)

    own_skews = xp.log(slow @ xp.minimum(shocks * sides, 0) ** 2 / spreads**2 + 0.01)
    skew = xp.log(_dot(slow, xp.minimum(scenarios, 0) ** 2) + 0.01) - _dot(losers, own_skews)
    shares_before = _shares(shares * xp.exp(-window.jumps))
    jump = COMMON_JUMP * _dot(shares_before, xp.clip(window.jumps, -MAX_JUMP, MAX_JUMP))
    tilt = SKEW * skew / 2 + diversity * (_dot(TREND * fast + DRIFT * slow, scenarios) + jump)

    own_ratios = _variance_ratio(slow[:, 1:] @ (shocks[1:] * shocks[:-1]) / spreads**2, window)
    ratio = _variance_ratio(_dot(slow[:, 1:], scenarios[:, 1:] * scenarios[:, :-1]), window)
    lagged = (xp.log(ratio) - _dot(losers, xp.log(own_ratios))) / 2

    log_scale = (1 - weight) * xp.log(volatility) + weight * recent + tilt + lagged
    tails = losers + HEDGES_SAY * diversity[:, None] * (shares - losers)
    figures = xp.exp(log_scale[None] + (window.multiples * tails[None]).sum(axis=2))
    expected = _expected_scenario(shocks, window.latest, scenarios, slow, shares / spreads**2)
    news = diversity / (diversity + ALIKE) * volatility * expected
    limit = MAX_NEWS * figures[0]
    return figures - (limit * xp.tanh(news / limit) + _dot(window.means, sizes))[None]


def _expected_scenario(
    shocks: Array, latest: Array, scenarios: Array, slow: Array, shares: Array
) -> Array:
    """The next scenario's mean: news from markets that closed late, still to reach the others.

    Each holding's last shock counts by how it has foretold the book, and their sum by a ridge
    regression. `slow` weighs the days, and `shares` the holdings' shocks.
    """
    weighted = slow * scenarios
    loadings = shares * (weighted[:, 1:] @ shocks[:-1])
    signals = loadings @ shocks[:-1].T
    slope = _dot(weighted[:, 1:], signals) / (_dot(slow[:, 1:], signals**2) + LEAD_RIDGE)
    return slope * _dot(loadings, latest.clip(-MAX_SHOCK, MAX_SHOCK))


def _variance_ratio(autocorrelation: Array, window: Window) -> Array:
    """The variance of the horizon's sum over that of independent days, kept smoothly positive."""
    ratio = 1 + 2 * (1 - 1 / window.horizon) * autocorrelation
    return (ratio + (ratio**2 + MIN_VARIANCE_RATIO**2) ** 0.5) / 2


def _shares(values: Array) -> Array:
    return values / values.sum(axis=1, keepdims=True)


def _dot(one: Array, other: Array) -> Array:
    return (one * other).sum(axis=1)


def day_weights(ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Window.slow` and `fast`, from how many days before each forecast's last a day is."""
    inside, lags = (ages >= 0) & (ages < MEMORY), np.arange(MEMORY)
    slow, fast = (np.take(decay**lags, ages, mode="clip") for decay in (SLOW_DECAY, FAST_DECAY))
    return slow * inside, fast * inside
