"""Each holding's share of a portfolio's VaR and ES, by Euler's rule.

A holding's marginal VaR is its expected loss on a day when the portfolio loses its VaR, and its
marginal ES the same on the days beyond that. Few past days lie so far out. So the estimate starts
from the holding's beta to the portfolio, which uses every day and is exact for normal and
Student-t returns, and adds what the tail days show beyond beta, as far as that is more than noise.
"""

import numpy as np
import pandas as pd

# Daily decays to choose from, by which predicted the history best. 1 forgets nothing.
VOLATILITY_DECAYS = (1, 0.99, 0.97)
BETA_DECAYS = (1, 0.995, 0.99)
START_DAYS = 20  # the weight of an average's first value
LONG_RUN_SHARE = 0.1  # of a volatility, which keeps it above zero through stale prices
CLIP = 3  # standard deviations, beyond which a day gains no more weight in beta
MIN_TAIL_DAYS = 10
CAUTION = 2  # a correction counts once its square is this many times its sampling variance


def marginal_shares(
    returns: np.ndarray, weights: np.ndarray, alpha: float
) -> tuple[np.ndarray, np.ndarray]:
    """Marginal VaR over VaR, and the same for ES, from (day, holding) simple returns.

    Each has a weighted sum of 1.
    """
    scenarios = _at_todays_volatility(returns, weights)
    portfolio = scenarios @ weights
    betas = _betas(scenarios, portfolio, weights)
    residuals = scenarios - betas[:-1] * portfolio[:, None]
    worst, count = np.argsort(portfolio), round(alpha * len(portfolio))
    count = min(max(count, MIN_TAIL_DAYS), len(portfolio) // 4)
    near_var, beyond_var = worst[count // 2 : count + count // 2 + 1], worst[:count]
    var, es = (
        betas[-1] + _tail_correction(residuals[days], portfolio[days], weights)
        for days in (near_var, beyond_var)
    )
    return var / (var @ weights), es / (es @ weights)


def at_most(components: np.ndarray, standalone: np.ndarray) -> np.ndarray:
    """Hold each component to its stand-alone figure, if the other positive ones have room.

    A holding cannot add more risk than it has, but estimates that are made apart can say so.
    """
    over = np.fmax(components - standalone, 0)
    room = np.clip(np.fmin(standalone - components, components), 0, None)
    if not 0 < over.sum() <= room.sum():
        return components
    return components - over + room * over.sum() / room.sum()


def _averages(values: np.ndarray, decay: float) -> np.ndarray:
    """The exponential average of the rows before each day, and last that of them all."""
    start = np.repeat(values[: 3 * START_DAYS].mean(axis=0, keepdims=True), START_DAYS, axis=0)
    rows = pd.DataFrame(np.r_[start, values])
    means = (rows.expanding() if decay == 1 else rows.ewm(alpha=1 - decay)).mean()
    return means.to_numpy()[START_DAYS - 1 :]


def _at_todays_volatility(returns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Filtered historical simulation. One decay serves all holdings, so that hedges still hold."""
    sizes = np.abs(returns)
    usual = np.maximum(sizes.mean(axis=0), 1e-12)

    def misfit(scales: np.ndarray) -> float:  # of a Laplace distribution
        each = (np.log(scales[:-1]) + sizes / scales[:-1]).sum(axis=0)
        return float(each @ (np.abs(weights) * usual))

    candidates = (
        (1 - LONG_RUN_SHARE) * _averages(sizes, decay) + LONG_RUN_SHARE * usual
        for decay in VOLATILITY_DECAYS
    )
    scales = min(candidates, key=misfit)
    return returns * scales[-1] / scales[:-1]


def _betas(scenarios: np.ndarray, portfolio: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As (day + 1, holding), each from earlier days. Correlations drift, so old days may fade."""
    limit = CLIP * portfolio.std()
    products = scenarios * np.clip(portfolio, -limit, limit)[:, None]

    def misfit(betas: np.ndarray) -> float:
        return float(np.abs(scenarios - betas[:-1] * portfolio[:, None]).sum(axis=0) @ abs(weights))

    averages = (_averages(products, decay) for decay in BETA_DECAYS)
    return min((each / (each @ weights)[:, None] for each in averages), key=misfit)


def _tail_correction(residuals: np.ndarray, losses: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """What these days add to beta, shrunk by the share of it that is sampling noise."""
    if losses.sum() >= 0:
        return np.zeros(len(weights))
    raw = residuals.sum(axis=0) / losses.sum()
    variances = ((residuals - raw * losses[:, None]) ** 2).sum(axis=0) / losses.sum() ** 2
    signal, noise = raw**2 @ weights**2, variances @ weights**2
    return raw * (1 - CAUTION * noise / signal) if signal > CAUTION * noise else 0 * raw
