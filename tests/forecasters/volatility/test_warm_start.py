"""Windows that are refitted from an earlier optimum, against windows searched alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesvar as bv
from bayesvar.inference.mle import estimator, warm_start

TRAINING, TEST = 1200, 100


@pytest.fixture(scope="module")
def y():
    """The S&P 500, with the autumn of 2008 as the test days."""
    return bv.example("sp500").loc[:"2008-12-31"].to_numpy()[-TRAINING - TEST :]


def forecasts(y, window=None):
    table = bv.backtest(y, "gjr-t", test_days=len(y) - TRAINING, window=window).forecasts
    assert (table["status"] == "ok").all()
    return table[["var", "es"]].to_numpy()


@pytest.mark.parametrize("window", [None, 1100])
def test_a_refit_is_the_fit_of_its_window(y, window, monkeypatch):
    refitted = forecasts(y, window)
    monkeypatch.setattr(estimator, "DAYS_BETWEEN_SEARCHES", 1)
    searched = forecasts(y, window)
    assert_allclose(refitted, searched, rtol=2e-4)
    assert (refitted != searched).mean() > 0.9, "hardly a window was refitted"


def test_later_days_change_no_digit(y):
    crashed = np.append(y[:-50], [-40.0, 30.0])
    with pytest.warns(bv.DataWarning, match="looks like a split"):
        after_a_crash = forecasts(crashed)
    assert_array_equal(after_a_crash[:51], forecasts(y)[:51])


def test_a_refit_that_fails_is_searched_instead(y, monkeypatch):
    monkeypatch.setattr(warm_start, "MAX_STEPS", 1)
    alone = bv.fit(y[: TRAINING + 29], "gjr-t").forecast()
    assert_allclose(forecasts(y[: TRAINING + 30])[-1], alone[["var", "es"]], rtol=1e-9)
