"""Backtests over several days."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv


@pytest.mark.parametrize("model", ["as", "har", "gjr-t", "ensemble"])
def test_a_row_is_the_forecast_of_a_fit_to_the_days_before_its_horizon(model, returns):
    run = bv.backtest(returns, model, 0.05, test_days=30, horizon=10)
    last = run.forecasts.iloc[-1]
    assert last["date"] == returns.index[-1]
    assert_allclose(run.forecasts["return"], returns.rolling(10).sum().iloc[-30:])
    fresh = bv.fit(returns.iloc[:-10], model, 0.05).forecast(horizon=10)
    # 20,000 paths leave an error near 1.3%, and the coefficients are up to a month old.
    assert_allclose(last[["var", "es"]].astype(float), fresh[["var", "es"]], 0.05)
    assert run.scores["horizon"].item() == 10


def test_no_day_of_the_horizon_touches_its_forecast(returns):
    changed = returns.copy()
    changed.iloc[-10:] *= 5
    one, other = (bv.backtest(y, "har", 0.05, 30, horizon=10).forecasts for y in (returns, changed))
    assert_allclose(one["var"], other["var"])


def test_independent_normal_days_follow_the_square_root_of_time():
    y = np.random.default_rng(0).normal(size=3000)
    one, ten = (bv.backtest(y, "garch-n", 0.01, 50, horizon=h).forecasts for h in (1, 10))
    assert ten["var"].mean() / one["var"].mean() == pytest.approx(10**0.5, rel=0.05)


def test_money_compounds_over_the_horizon(returns):
    money = bv.portfolio({"one": returns}, notional=1000)
    run = bv.backtest(money, "garch-n", 0.05, 20, horizon=5)
    assert run.forecasts["return"].iloc[-1] == pytest.approx(
        1000 * np.expm1(returns.iloc[-5:].sum() / 100)
    )


def test_a_model_that_cannot_be_simulated_is_refused(returns):
    with pytest.raises(bv.InputError, match="cannot be simulated"):
        bv.backtest(returns, "hs", test_days=20, horizon=10)


def test_the_report_names_the_horizon(returns, tmp_path):
    run = bv.backtest(returns, "garch-n", 0.05, 300, refit_every=100, horizon=10)
    page = run.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "VaR over the next 10 days" in page
    assert "<h2>Traffic light" not in page
