"""Tails, backtests, faults and options, at an optimum or at given coefficients."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import bayesvar as bv
from bayesvar.errors import ConvergenceWarning
from bayesvar.inference.mle import newton
from tests.forecasters.volatility import loops

GJR_T = {
    "mean": 0.05,
    "intercept": 0.02,
    "slope": 0.01,
    "leverage": 0.1,
    "persistence": 0.9,
    "nu": 5,
}


@pytest.fixture(scope="module")
def y(returns):
    return returns.to_numpy()


@pytest.mark.parametrize("name", ["gjr-n", "gjr-t"])
def test_var_and_es_at_given_coefficients(y, name):
    b = {key: value for key, value in GJR_T.items() if key != "nu" or name == "gjr-t"}
    fixed, law = bv.fix(y, name, b, alpha=0.025), loops.errors(b)
    mean, volatility = (x[-1] for x in loops.moments("gjr", b, y))
    assert law.var() == pytest.approx(1)
    assert_allclose([*fixed.var, fixed.forecast()["var"]], loops.var_path("gjr", b, y, 0.025))
    shortfall = -mean - volatility * law.expect(ub=law.ppf(0.025), conditional=True)
    assert fixed.forecast()["es"] == pytest.approx(shortfall)


@pytest.mark.parametrize("name", ["gjr-t", "egarch", "ogarch-gpd"])
def test_fixing_the_optimum_gives_the_fit_again_and_more_days_only_extend_it(y, name):
    fit = bv.fit(y[:900], name)
    fixed = bv.fix(y[:900], name, fit.params)
    assert_allclose(fixed.var, fit.var)
    assert_allclose(fixed.update(y[900:]).var[:901], [*fit.var, fit.forecast()["var"]])
    assert_array_equal(fit.update(y[900:]).var, bv.fit(y, name).var)


def test_riskmetrics_is_an_exponential_average():
    y = bv.example("sp500").to_numpy()[:4500]  # more days than one call records
    variances = [np.mean(y[:300] ** 2)]
    for ret in y:
        variances.append(0.97 * variances[-1] + 0.03 * ret**2)
    var = stats.norm.isf(0.01) * np.sqrt(variances)
    assert_allclose(bv.fit(y, "riskmetrics", decay=0.97).var, var[:-1])
    run = bv.backtest(y, "riskmetrics(decay=0.97)", test_days=600, refit_every=1)
    assert_allclose(run.forecasts["var"], var[-601:-1])


@pytest.mark.parametrize("tail", ["fhs", "gpd(exceedances=80)", "gev(block=10)"])
def test_residual_tails_agree_with_scipy(y, tail):
    fit = bv.fit(y, f"garch-{tail}")
    mean, volatility = loops.moments("garch", fit.params, y)
    losses = (mean[:-1] - y) / volatility[:-1]
    worst = np.sort(losses)[::-1]
    if tail == "fhs":
        var, es = np.quantile(losses, 0.99, method="weibull"), worst[:10].mean()
    elif tail.startswith("gpd"):
        shape, _, scale = stats.genpareto.fit(worst[:80] - worst[80], floc=0)
        law = stats.genpareto(shape, worst[80], scale)
        var = law.isf(0.01 / 0.08)
        es = law.expect(lb=var, conditional=True)
    else:
        law = stats.genextreme(*stats.genextreme.fit(losses.reshape(-1, 10).max(axis=1)))
        var, es = law.ppf(0.99**10), law.ppf((1 - (np.arange(1e5) + 0.5) / 1e7) ** 10).mean()
    expected = volatility[-1] * np.array([var, es]) - mean[-1]
    assert_allclose(fit.forecast()[["var", "es"]], expected, rtol=1e-3)


def test_combined_takes_the_smaller_var_and_its_es(y):
    names = ["combined(volatility='garch', extreme='gev(block=10)')", "garch", "gev(block=10)"]
    table = bv.backtest(y[:560], names, test_days=260, refit_every=130).forecasts
    both, garch, gev = table[["var", "es"]].to_numpy().reshape(3, 260, 2)
    calm = garch[:, :1] < gev[:, :1]
    assert 0 < calm.mean() < 1
    assert_array_equal(both, np.where(calm, garch, gev))
    both, garch, gev = (bv.fit(y, name).var for name in names)
    assert_array_equal(both, np.minimum(garch, gev))


@pytest.mark.parametrize(("name", "window"), [("gjr-t", None), ("ogarch-fhs", 300)])
def test_each_window_of_a_batch_is_fitted_as_if_alone(y, name, window):
    table = bv.backtest(y, name, [0.01, 0.05], test_days=40, window=window).forecasts
    for day in (960, 977, 999):
        for alpha, rows in table.groupby("alpha"):
            alone = bv.fit(y[day - window if window else 0 : day], name, alpha).forecast()
            assert_allclose(rows[["var", "es"]].iloc[day - 960], alone[["var", "es"]], rtol=1e-9)


def test_between_refits_the_recursion_runs_on(y):
    var = bv.backtest(y, "gjr-t", test_days=50, window=60, refit_every=30).forecasts["var"]
    for stop in (950, 980):
        b = bv.fit(y[stop - 60 : stop], "gjr-t").params
        before = np.mean((y[stop - 60 : stop] - b["mean"]) ** 2)
        expected = loops.var_path("gjr", b, y[stop - 60 : stop + 30], 0.01, before)[60:-1]
        assert_allclose(var[stop - 950 : stop - 920], expected)


@pytest.mark.parametrize("name", ["gjr-t", "egarch", "ogarch"])
@pytest.mark.parametrize("factor", [1e-6, 1e4])
def test_units_do_not_matter(y, name, factor):
    assert_allclose(bv.fit(y * factor, name).var, factor * bv.fit(y, name).var, rtol=1e-6)


def test_a_new_market_compiles_nothing(caplog):
    bv.backtest(bv.example("sp500"), "gjr-t", test_days=2)
    with jax.log_compiles():
        bv.backtest(bv.example("nasdaq"), "gjr-t", test_days=3)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0)
    assert "Compiling" in caplog.text


@pytest.mark.parametrize("name", ["garch", "garch-gpd", "ogarch"])
def test_a_window_without_trading_costs_only_its_own_days(y, name):
    halted = np.concatenate([y[:200], np.zeros(200), y[200:600]])
    with pytest.warns(ConvergenceWarning):
        table = bv.backtest(halted, name, test_days=600, window=200, refit_every=200).forecasts
    assert set(table["status"][200:400]) == {"failed"}
    assert table["var"][200:400].isna().all()
    assert set(table["status"][400:]) == {"ok"}


@pytest.mark.parametrize("name", ["garch", "gjr-t", "egarch"])
def test_a_stale_price_is_not_taken_for_the_end_of_risk(y, name):
    stale = pytest.warns(bv.DataWarning, match="last 150 are zero")
    with stale, pytest.warns(ConvergenceWarning, match="stale prices"):
        assert not bv.fit(np.append(y[:300], np.zeros(150)), name).converged


def test_tails_too_heavy_for_a_variance_are_flagged():
    with pytest.warns(ConvergenceWarning, match="too heavy"):
        assert not bv.fit(np.random.default_rng(0).standard_t(1.5, 1000), "garch-t").converged


def test_a_search_that_stops_short_is_flagged(y, monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="stopped short"):
        assert not bv.fit(y, "gjr-t").converged
    with pytest.warns(ConvergenceWarning):
        assert set(bv.backtest(y, "gjr-t", test_days=3).forecasts["status"]) == {"unconverged"}


@pytest.mark.parametrize("wrong", [{"nu": 2}, {"intercept": -1}])
def test_coefficients_without_a_variance_are_flagged(y, wrong):
    with pytest.warns(ConvergenceWarning, match="finite VaR"):
        assert not bv.fix(y, "gjr-t", GJR_T | wrong).converged


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("garch(ar=-1)", "ar must be a whole number from 0 to 10"),
        ("garch(ar=1.5)", "ar must be a whole number"),
        ("garch-gpd(exceedances=3)", "exceedances must be a whole number of at least 10"),
        ("garch-gpd(exceedances=20)", "beyond the Pareto threshold"),
        ("garch-gev(block=200)", "at least 10 blocks"),
        ("garch-t(block=5)", "Unknown option"),
        ("riskmetrics(decay=94)", "between 0 and 1"),
        ("combined(volatility='sav')", "Unknown volatility model"),
        ("combined(extreme='hs')", "Unknown extreme-value model"),
    ],
)
def test_bad_options_are_refused_by_fit_and_backtest(y, name, message):
    with pytest.raises(bv.InputError, match=message):
        bv.fit(y, name, 0.05)
    with pytest.raises(bv.InputError, match=message):
        bv.backtest(y, name, 0.05, test_days=2)
