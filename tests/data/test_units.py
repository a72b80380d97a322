import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from bayesvar.data.units import Units, units_of
from bayesvar.report.sentences import forecast_sentence

NOTIONAL = 1e6


@pytest.mark.parametrize(("name", "var"), [("log-percent", 100 * np.log(4)), ("log", np.log(4))])
def test_a_log_return_becomes_the_share_lost(name, var):
    """A price that falls to a quarter costs 75%, and one that quadruples costs a short 300%."""
    assert Units(name).loss(var, 1) == pytest.approx(75)
    assert Units(name).loss(var, -1) == pytest.approx(300)


def test_units_survive_slices_and_updates_but_not_rescaling(returns):
    profit = bv.portfolio(returns, notional=NOTIONAL)
    assert units_of(profit.iloc[:300]) == Units("money", NOTIONAL, False)
    assert units_of(bv.weekly(returns)).name == "log-percent"
    assert units_of(returns / 100) == units_of(1.1 * profit) == Units()
    crash = pd.Series([-2e5], profit.index[-1:] + pd.offsets.BDay())
    assert bv.fit(profit, "hs").update(crash).forecast().attrs["units"] == "money"
    assert bv.backtest(profit, "hs", test_days=5).settings["notional"] == NOTIONAL
    assert bv.backtest(returns, "hs", test_days=5).settings["notional"] is None


@pytest.mark.parametrize(("side", "words"), [("long", "75.00%"), ("short", "300.0%")])
def test_the_sentence_states_the_true_share(returns, side, words):
    row = {"series": "x", "position": side, "status": "ok", "horizon": 10, "alpha": 0.01}
    row |= {"var": 100 * np.log(4), "var_low": np.nan, "var_high": np.nan, "es": np.nan}
    text = forecast_sentence(row, 0.9, returns)
    assert text.startswith("Over the next 10 trading days after 2004-12-27")
    assert text.endswith(f"losing more than {words}.")


@pytest.mark.parametrize(("side", "sign"), [("long", 1), ("short", -1)])
def test_money_compounds_over_a_horizon(side, sign):
    """A constant VaR resamples the days as they are, which a plain bootstrap does too."""
    rng = np.random.default_rng(0)
    simple = np.expm1(rng.normal(0, 0.15, 2000))
    profit = bv.portfolio(pd.Series(simple), notional=NOTIONAL, units="simple")
    fit = bv.fix(profit, "sav", [0.3 * NOTIONAL, 0, 0], position=side)
    losses = -sign * NOTIONAL * (np.prod(1 + rng.choice(simple, (400_000, 10)), axis=1) - 1)
    var, forecast = np.quantile(losses, 0.99), fit.forecast(horizon=10)
    assert forecast["var"] == pytest.approx(var, rel=0.02)
    assert forecast["es"] == pytest.approx(losses[losses > var].mean(), rel=0.02)


def test_only_a_levered_holding_can_lose_more_than_its_notional(returns):
    def var(weight, horizon):
        profit = bv.portfolio(returns, [weight], NOTIONAL)
        fit = bv.fix(profit, "sav", [0.02 * NOTIONAL, 0, 30])
        return fit.forecast(horizon=horizon)["var"]

    assert 0.99 * NOTIONAL < var(1, 10) <= NOTIONAL < var(2, 10)
