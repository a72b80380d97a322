import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.forecasters.registry import get_forecaster
from tests import plain

COLUMNS = [
    *("date", "series", "model", "alpha", "return", "var", "var_low", "var_high"),
    *("es", "es_low", "es_high", "hit", "status"),
]
BAND = ["var", "var_low", "var_high"]


@pytest.mark.parametrize("options", [{}, {"window": 600}, {"refit_every": 7}], ids=str)
@pytest.mark.parametrize("day", [0, 1, 128, 140])
def test_no_forecast_sees_its_own_day_or_a_later_one(returns, options, day):
    changed = returns.copy()
    changed.iloc[850 + day :] *= -3
    before, after = (bv.backtest(y, test_days=150, **options).forecasts for y in (returns, changed))
    assert before[BAND][: day + 1].equals(after[BAND][: day + 1])
    assert before["var"][day + 1] != after["var"][day + 1]


@pytest.mark.versions
def test_a_moving_window_matches_fresh_fits_to_that_window(returns):
    days = bv.backtest(returns, alpha=0.05, test_days=300, window=500).forecasts
    for day in (0, 100, 299):
        fresh = bv.fit(returns[200 + day : 700 + day], alpha=0.05, seed=1).forecast()
        np.testing.assert_allclose(days.loc[day, BAND].astype(float), fresh[BAND], rtol=0.04)


def test_between_refits_the_coefficients_are_held_and_the_recursion_runs_on(returns):
    days = bv.backtest(returns, test_days=100, refit_every=50).forecasts
    draws = bv.fit(returns[:900]).posterior.to_dataarray().to_numpy().reshape(4, -1)
    paths = plain.var_path("as", draws, returns, 0.01)
    held = np.mean(paths, axis=1, where=np.minimum.accumulate(paths) > 0)
    np.testing.assert_allclose(days["var"][:50], held[900:950], rtol=1e-4)
    assert np.abs(days["var"][50:] / held[950:1000] - 1).max() > 1e-3


def test_markets_keep_their_calendars_and_do_not_affect_each_other(returns):
    other = bv.example("nasdaq").loc[returns.index].drop(returns.index[[-3, -10]])
    run = bv.backtest(pd.concat([returns, other], axis=1), ["as", "sav"], [0.01, 0.05], 20)
    assert list(run.forecasts) == COLUMNS
    assert len(run.forecasts) == 8 * 20
    assert len(run.scores) == 8
    within = run.forecasts.query("series == 'nasdaq' and model == 'as' and alpha == 0.05")
    with ThreadPoolExecutor(1) as executor:
        alone = bv.backtest(other, "as", 0.05, 20, executor=executor).forecasts
    pd.testing.assert_frame_equal(within.reset_index(drop=True), alone)
    assert list(alone["date"]) == list(other.index[-20:])


@pytest.mark.parametrize(("position", "sign"), [("long", 1), ("short", -1)])
def test_hits_and_scores_follow_from_the_forecasts(returns, position, sign):
    run = bv.backtest(returns, alpha=0.1, test_days=300, position=position)
    days = run.forecasts
    np.testing.assert_array_equal(days["return"], returns[-300:])
    np.testing.assert_array_equal(days["hit"], sign * days["return"] < -days["var"])
    expected = bv.evaluate(days["return"], days["var"], 0.1, position=position)
    for figure in ("days", "hits", "ratio", "loss", "uc_p", "cc_p", "dq_p"):
        assert run.scores[figure][0] == expected[figure]


def test_one_bad_market_does_not_stop_the_others(returns):
    with pytest.warns(bv.DataWarning, match="flat is left out.*constant"):
        run = bv.backtest({"good": returns, "flat": returns * 0}, test_days=5)
    assert set(run.forecasts["series"]) == {"good"}
    assert list(run.errors) == ["flat"]


def test_a_model_travels_to_other_processes_by_name():
    assert pickle.loads(pickle.dumps(get_forecaster("tcav"))) is get_forecaster("tcav")
