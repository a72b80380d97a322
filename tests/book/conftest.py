import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def markets():
    """Percent log returns of three series that share a factor, over 900 weekdays."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((900, 1)) * [1, 1.5, 0.8] + 0.5 * rng.standard_normal((900, 3))
    frame = pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=900), ["a", "b", "c"])
    return dict(frame.items())


@pytest.fixture
def staggered():
    """One price that is read at two hours of the day, with a little noise in each market."""
    rng, days = np.random.default_rng(0), pd.bdate_range("2020-01-01", periods=900)
    halves, noise = rng.normal(0, 0.5**0.5, 1801), rng.normal(0, 0.2, (2, 900))
    east, west = halves[:-1].reshape(-1, 2).sum(axis=1), halves[1:].reshape(-1, 2).sum(axis=1)
    return {"west": pd.Series(west + noise[0], days), "east": pd.Series(east + noise[1], days)}


@pytest.fixture
def quick_benchmarks(monkeypatch):
    monkeypatch.setattr("bayesvar.book.backtest.BENCHMARKS", ("hs",))


def total(book, measure="var"):
    return book.forecasts[measure]["portfolio"]
