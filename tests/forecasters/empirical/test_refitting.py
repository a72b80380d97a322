"""Rolling, updating and fixing, against one fresh fit for each day."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.errors import ConvergenceWarning

Y = pd.Series(np.random.default_rng(0).standard_t(5, 420))
FIXABLE = [
    "gpd(exceedances=40)",
    "gev",
    "qar(lags=2)",
    "copula-qar",
    "copula-qar(copula=gaussian)",
    "arch-qr(mean_lags=1, lags=3)",
    "arch-qr(mean_lags=1, lags=3, joint=True)",
    "garch-qr(lags=6)",
]
MODELS = [*FIXABLE, "hs", "brw", "arch-qr", "garch-qr"]
FORECAST_COLUMNS = ["var", "es"]


@pytest.mark.parametrize("window", [None, 300])
@pytest.mark.parametrize("model", MODELS)
def test_a_backtest_is_a_fit_for_each_day(model, window):
    table = bv.backtest(Y, model, [0.025, 0.05], test_days=4, window=window).forecasts
    for day in table["date"][[1, 3]]:
        fresh = [bv.fit(Y[day - (window or day) : day], model, a).forecast() for a in (0.025, 0.05)]
        # Levels asked for together are sorted where they cross.
        expected = np.sort([forecast[FORECAST_COLUMNS] for forecast in fresh], axis=0)[::-1]
        assert_allclose(table.loc[table["date"] == day, FORECAST_COLUMNS], expected, 1e-8)


@pytest.mark.parametrize("model", FIXABLE)
def test_coefficients_are_held_between_refits(model):
    table = bv.backtest(Y, model, 0.05, test_days=10, window=300, refit_every=7).forecasts
    for day, row in zip(range(410, 420), table[FORECAST_COLUMNS].to_numpy(), strict=True):
        stop = 410 if day < 417 else 417
        training = Y[stop - 300 : stop]
        fixed = bv.fix(training, model, bv.fit(training, model, 0.05).params, 0.05)
        held = fixed.update(Y[stop:day]) if day > stop else fixed
        assert_allclose(row, held.forecast()[FORECAST_COLUMNS], 1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_an_update_is_a_fresh_fit_in_any_units(model):
    stored = pickle.loads(pickle.dumps(bv.fit(Y[:400] * 1e-6, model, 0.05)))
    updated, fresh = stored.update(Y[400:] * 1e-6), bv.fit(Y, model, 0.05)
    assert_allclose(updated.forecast() * 1e6, fresh.forecast(), 1e-6)
    assert_allclose(updated.var * 1e6, fresh.var, 1e-6)
    assert_allclose(updated.params / updated.se, fresh.params / fresh.se, 1e-4)


@pytest.mark.parametrize(
    "model", ["gpd", "qar", "arch-qr", "garch-qr", "copula-qar", "gev(block=5)"]
)
def test_a_failed_window_costs_only_its_days(model):
    halted = pd.concat([Y[:200], pd.Series(np.zeros(200)), Y[200:400]], ignore_index=True)
    with pytest.warns(ConvergenceWarning, match="200 failed"):
        run = bv.backtest(halted[:600], model, 0.05, test_days=400, window=200, refit_every=200)
    assert (run.forecasts["status"][:200] == "ok").all()
    assert run.forecasts["var"][200:].isna().all()

    longer = pd.concat([halted, Y[400:]], ignore_index=True)
    with pytest.warns(ConvergenceWarning):
        run = bv.backtest(longer, model, 0.05, test_days=420, window=200, refit_every=200)
    assert_allclose(run.forecasts["var"][400], bv.fit(Y[200:400], model, 0.05).forecast()["var"])
