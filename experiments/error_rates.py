"""Print how often each test rejects at 5%: the table in docs/evaluation.md. Takes minutes.

Run: python -m experiments.error_rates
"""

import numpy as np
import pandas as pd
from scipy import stats

from bayesvar.evaluation import score

CORRECT_PATHS, CONSTANT_PATHS = 2000, 200
DEGREES = 6
UNIT = np.sqrt((DEGREES - 2) / DEGREES)


class Garch:
    """Independent GARCH(1,1) paths (path, day) with t(6) shocks, and their true VaR and ES."""

    def __init__(self, days: int, alpha: float, paths: int = 1, seed: int = 0) -> None:
        shocks = UNIT * np.random.default_rng(seed).standard_t(DEGREES, (days + 200, paths))
        variance = np.ones_like(shocks)
        for day in range(1, len(shocks)):
            variance[day] = 0.02 + (0.86 + 0.12 * shocks[day - 1] ** 2) * variance[day - 1]
        volatility = np.sqrt(variance[200:]).T
        quantile = stats.t.isf(alpha, DEGREES)
        tail = stats.t.pdf(quantile, DEGREES) * (DEGREES + quantile**2) / (DEGREES - 1) / alpha
        self.returns = volatility * shocks[200:].T
        self.var = volatility * UNIT * quantile
        self.es = volatility * UNIT * tail


def rejection_rates(
    returns: np.ndarray, var: np.ndarray, es: np.ndarray, alpha: float
) -> pd.Series:
    paths = enumerate(zip(returns, var, es, strict=True))
    p = pd.DataFrame(score(y, v, alpha, e, seed) for seed, (y, v, e) in paths).filter(like="_p")
    return 100 * (p <= 0.05).sum() / p.count()


def main() -> None:
    rates = {}
    for days, alpha in [(250, 0.01), (500, 0.01), (500, 0.05)]:
        paths = Garch(days, alpha, CORRECT_PATHS)
        rates["correct", days, alpha] = rejection_rates(paths.returns, paths.var, paths.es, alpha)
    for days, alpha in [(500, 0.01), (2500, 0.01)]:
        returns = Garch(days, alpha, CONSTANT_PATHS).returns
        var = np.full_like(returns, -np.quantile(returns, alpha))
        es = np.full_like(returns, -returns[returns < -var].mean())
        rates["constant", days, alpha] = rejection_rates(returns, var, es, alpha)
    print(pd.DataFrame(rates).round(1))


if __name__ == "__main__":
    main()
