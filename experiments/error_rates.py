"""Print how often each test rejects at 5%: the table in docs/evaluation.md. Takes two minutes.

Run: python -m experiments.error_rates
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

from bayesvar.evaluation import score

CORRECT_PATHS, WRONG_PATHS = 2000, 200
DEGREES = 6
UNIT = np.sqrt((DEGREES - 2) / DEGREES)
BURN_IN = 200
SEEDS = 20  # paths with one seed share their Monte Carlo draws, which saves time


def next_variance(variance: np.ndarray, shocks: np.ndarray) -> np.ndarray:
    return 0.02 + (0.86 + 0.12 * shocks**2) * variance


class Garch:
    """Independent GARCH(1,1) paths (path, day) with t(6) shocks, and their true VaR and ES.

    With a `horizon`, each day's return is the sum of that many, from that day on.
    """

    def __init__(
        self, days: int, alpha: float, paths: int = 1, seed: int = 0, horizon: int = 1
    ) -> None:
        shape = BURN_IN + days + horizon - 1, paths
        shocks = UNIT * np.random.default_rng(seed).standard_t(DEGREES, shape)
        variance = np.ones_like(shocks)
        for day in range(1, len(shocks)):
            variance[day] = next_variance(variance[day - 1], shocks[day - 1])
        volatility = np.sqrt(variance[BURN_IN:]).T
        daily = volatility * shocks[BURN_IN:].T
        self.returns = sum(daily[:, day : day + days] for day in range(horizon))
        volatility = volatility[:, :days]
        grid, *multiples = true_multiples(alpha, horizon)
        self.var, self.es = (volatility * np.interp(volatility, grid, x) for x in multiples)


@cache
def true_multiples(alpha: float, horizon: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A grid of the first day's volatility, and VaR and ES as multiples of it."""
    if horizon == 1:
        quantile = stats.t.isf(alpha, DEGREES)
        tail = stats.t.pdf(quantile, DEGREES) * (DEGREES + quantile**2) / (DEGREES - 1) / alpha
        return np.ones(1), np.array([UNIT * quantile]), np.array([UNIT * tail])
    grid, rng = np.geomspace(0.35, 6, 16), np.random.default_rng(1)
    variance, total = grid[:, None] ** 2, np.zeros((len(grid), 200_000))
    for _ in range(horizon):
        shocks = UNIT * rng.standard_t(DEGREES, total.shape[1])
        total += np.sqrt(variance) * shocks
        variance = next_variance(variance, shocks)
    count = round(2 * alpha * total.shape[1])  # the sum is symmetric, so both tails serve
    worst = -np.partition(-np.abs(total), count, axis=1)[:, :count]
    return grid, worst.min(axis=1) / grid, worst.mean(axis=1) / grid


def rejection_rates(paths: Garch, alpha: float, horizon: int = 1) -> pd.Series:
    days = enumerate(zip(paths.returns, paths.var, paths.es, strict=True))
    per_seed = len(paths.returns) // SEEDS
    scores = (score(y, var, alpha, es, i // per_seed, horizon) for i, (y, var, es) in days)
    p = pd.DataFrame(scores).filter(like="_p")
    return 100 * (p <= 0.05).sum() / p.count()


def constant(paths: Garch, alpha: float) -> Garch:
    """Forecasts that are right on average, and ignore volatility."""
    var = -np.quantile(paths.returns, alpha)
    paths.var[:], paths.es[:] = var, -paths.returns[paths.returns < -var].mean()
    return paths


def too_small(paths: Garch) -> Garch:
    """The true VaR, with an ES that exceeds it by half as much as it should."""
    paths.es = (paths.var + paths.es) / 2
    return paths


def main() -> None:
    rates = {}
    designs = [(250, 0.01, 1), (500, 0.01, 1), (500, 0.05, 1), (500, 0.01, 10), (2500, 0.01, 10)]
    for days, alpha, horizon in designs:
        paths = Garch(days, alpha, CORRECT_PATHS, horizon=horizon)
        rates["true", days, alpha, horizon] = rejection_rates(paths, alpha, horizon)
    for days, horizon in [(500, 1), (2500, 1), (2500, 10)]:
        paths = constant(Garch(days, 0.01, WRONG_PATHS, horizon=horizon), 0.01)
        rates["constant", days, 0.01, horizon] = rejection_rates(paths, 0.01, horizon)
    paths = too_small(Garch(2500, 0.01, WRONG_PATHS))
    rates["small ES", 2500, 0.01, 1] = rejection_rates(paths, 0.01)
    print(pd.DataFrame(rates).round(1).to_string())


if __name__ == "__main__":
    main()
