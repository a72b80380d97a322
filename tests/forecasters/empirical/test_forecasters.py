import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvar as bv
from bayesvar.errors import FewHitsWarning

Y = pd.Series(np.random.default_rng(0).standard_t(5, 700))


@pytest.mark.parametrize(("model", "days"), [("hs", 250), ("hs-25", 25), ("hs-100", 100)])
def test_historical_simulation_is_a_rolling_quantile(model, days):
    expected = -Y.rolling(days).apply(lambda x: np.quantile(x, 0.05, method="weibull")).shift()
    assert_allclose(bv.fit(Y, model, 0.05).var, expected)
    run = bv.backtest(Y, model, 0.05, test_days=100, window=300, refit_every=7)
    assert_allclose(run.forecasts["var"], expected[-100:])


def test_age_weights_agree_with_a_plain_loop():
    pairs = sorted((Y.iloc[-1 - age], 0.03 * 0.97**age / (1 - 0.97**200)) for age in range(200))
    total, previous = 0.0, None
    for value, weight in pairs:
        if total + weight * 200 / 201 >= 0.05:
            expected = previous + (value - previous) * (0.05 - total) / (weight * 200 / 201)
            break
        total, previous = total + weight * 200 / 201, value
    assert_allclose(bv.fit(Y, "brw", 0.05, days=200, decay=0.97).forecast()["var"], -expected)


def test_age_weights_forget():
    old, new = Y.copy(), Y.copy()
    old.iloc[-240:-237] = new.iloc[-3:] = -20
    assert bv.fit(new, "brw").forecast()["var"] == 20
    assert bv.fit(old, "brw").forecast()["var"] < 10
    assert_allclose(bv.fit(Y, "brw(decay=1)").forecast(), bv.fit(Y, "hs").forecast())


def test_a_level_beyond_the_days_warns():
    with pytest.warns(FewHitsWarning, match="passed on 3.8% of days"):
        fit = bv.fit(Y, "hs-25", 0.01)
    assert fit.forecast()["var"] == -Y[-25:].min()


def test_hit_ratios_of_gerlach_chen_and_chan(market_data):
    names = "sp500 ftse100 cac40 dax ftse_mib tsx all_ordinaries nikkei225 taiwan_twii hang_seng"
    markets = {}
    for name in names.split():
        closes = pd.read_csv(market_data / "indices" / f"{name}.csv", index_col="date")["close"]
        markets[name] = np.log(closes["2001":"2007-01-19"]).diff()
    with pytest.warns(FewHitsWarning):
        run = bv.backtest(markets, ["hs-25", "hs-100"], [0.01, 0.05], interpolation="hazen")
    table = run.forecasts
    ratios = (table["hit"] / table["alpha"]).groupby([table["model"], table["alpha"]], sort=False)
    # Their Table 4. One market is a stand-in, and the test days differ a little.
    assert_allclose(ratios.mean(), [4.34, 1.42, 1.72, 1.16], 0.05)


def test_fixed_laws_agree_with_scipy():
    pareto = bv.fix(Y, "gpd", {"threshold": 1, "scale": 0.7, "shape": 0.2})
    assert_allclose(
        pareto.forecast()["var"], stats.genpareto.isf(0.01 / (Y < -1).mean(), 0.2, 1, 0.7)
    )
    blocks = bv.fix(Y, "gev(block=10)", [1, 0.7, 0.2])
    assert_allclose(blocks.forecast()["var"], stats.genextreme.ppf(0.99**10, -0.2, 1, 0.7))


def test_options_reach_the_laws():
    assert bv.fit(Y, "gpd", exceedances=50).params["threshold"] == -np.sort(Y)[50]
    assert bv.fit(Y, "gev", block=63).diagnostics["blocks"] == 11


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("hs(days=701)", "last 701 returns"),
        ("hs(days=2.5)", "whole number"),
        ("hs(days=250.0)", "whole number"),
        ("as(return_lags=True)", "return_lags must be a whole number"),
        ("hs(interpolation=nearest)", "Choose from"),
        ("brw(decay=99)", "at most 1"),
        ("gpd(exceedances=5)", "at least 10"),
        ("gpd(exceedances=30)", "beyond the Pareto threshold"),
        ("gev(block=100)", "at least 10 blocks"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(bv.InputError, match=message):
        bv.fit(Y, model, 0.05)
    with pytest.raises(bv.InputError, match=message):
        bv.backtest(Y, model, 0.05, test_days=20)


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        ("gpd", [9, 1, 0.1], "beyond the Pareto threshold"),
        ("gpd", [1, 0, 0.1], "scale must be above zero"),
        ("gev", [1, -1, 0.1], "scale must be above zero"),
        ("hs", [1], "no coefficients"),
    ],
)
def test_impossible_coefficients(model, params, message):
    with pytest.raises(bv.InputError, match=message):
        bv.fix(Y, model, params)
