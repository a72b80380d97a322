import numpy as np
import pandas as pd
import pytest
from scipy import stats

DEGREES = 6
UNIT = np.sqrt((DEGREES - 2) / DEGREES)


class Garch:
    """Independent GARCH(1,1) paths (path, day) with t(6) shocks, and their true VaR and ES."""

    def __init__(self, days, alpha, paths=1, seed=0):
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

    def dated(self, path=0):
        dates = pd.bdate_range("2010-01-04", periods=self.returns.shape[1])
        return tuple(pd.Series(x[path], dates) for x in (self.returns, self.var, self.es))


@pytest.fixture(scope="session")
def garch():
    return Garch


@pytest.fixture(scope="session")
def with_hits():
    """Returns and a constant VaR of 1 that have hits on just the given days."""

    def build(days, positions):
        returns = np.zeros(days)
        returns[list(positions)] = -2
        return returns, np.ones(days)

    return build
