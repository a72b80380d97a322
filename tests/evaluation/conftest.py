import numpy as np
import pandas as pd
import pytest

from experiments.error_rates import Garch


class DatedGarch(Garch):
    def dated(self, path=0):
        dates = pd.bdate_range("2010-01-04", periods=self.returns.shape[1])
        return tuple(pd.Series(x[path], dates) for x in (self.returns, self.var, self.es))


@pytest.fixture(scope="session")
def garch():
    return DatedGarch


@pytest.fixture(scope="session")
def with_hits():
    """Returns and a constant VaR of 1 that have hits on just the given days."""

    def build(days, positions):
        returns = np.zeros(days)
        returns[list(positions)] = -2
        return returns, np.ones(days)

    return build
