"""`har` through the public interface. `test_every_model` holds it to the common promises."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import distributions
from scipy import optimize, stats

import bayesvar as bv
from bayesvar.cli import main
from bayesvar.forecasters.har import posterior
from bayesvar.forecasters.har.prior import usual_level


@pytest.fixture(scope="module")
def ranges():
    return bv.read_ranges("example:sp500")


@pytest.fixture(scope="module")
def fit(returns, ranges):
    return bv.fit(returns, "har", 0.05, ranges=ranges)


@pytest.fixture(scope="module")
def student():
    """Independent Student-t(4) returns, whose mean size is 1."""
    return stats.t(4).rvs(3000, random_state=np.random.default_rng(1))


def test_usual_level_is_scipys():
    for alpha in (1e-4, 0.01, 0.3):
        assert np.exp(usual_level(alpha)) == pytest.approx(stats.t(4).isf(alpha))


def test_the_posterior_is_that_of_plain_importance_sampling(student):
    y = student[:600]
    fitted = bv.fit(y, "har", 0.05)
    view = fitted._estimate.standardised
    scaled, columns, _ = view.sample
    var = np.exp(np.random.default_rng(0).normal(size=(20_000, 9)) @ columns.T)
    excess = scaled + np.column_stack([np.ones(len(var)), var[:, :-1]])
    loss = (excess * (0.05 - (excess < 0))).sum(axis=1)
    weights = (loss / loss.min()) ** (-600 * fitted.diagnostics["power"])
    expected = view.prior_var[-1] * np.average(var[:, -1], weights=weights)
    assert fitted.forecast()["var"] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("alpha", [0.01, 0.025, 0.1])
def test_var_and_es_of_independent_returns(alpha, student):
    fitted = bv.fit(student, "har", alpha)
    forecast, var = fitted.forecast(), stats.t(4).isf(alpha)
    es = stats.t(4).expect(lb=var, conditional=True)
    assert stats.t(4).cdf(-fitted.var[300:]).mean() == pytest.approx(alpha, rel=0.4)
    assert forecast["es"] / forecast["var"] == pytest.approx(es / var, rel=0.1)
    assert forecast["var_low"] < forecast["es_low"] < forecast["es"] < forecast["es_high"]


def test_ten_days_of_independent_returns(student):
    fitted = bv.fit(student, "har", 0.025)
    sums = stats.t(4).rvs((100_000, 10), random_state=np.random.default_rng(2)).sum(axis=1)
    growth = fitted.forecast(horizon=10)["var"] / fitted.forecast()["var"]
    assert growth == pytest.approx(-np.quantile(sums, 0.025) / stats.t(4).isf(0.025), rel=0.15)


@pytest.mark.parametrize("days", [60, 3000])
def test_at_an_extreme_level_the_interval_allows_for_a_heavier_tail_than_the_priors(days):
    samples = stats.t(4).rvs((30, days), random_state=np.random.default_rng(3))
    forecasts = pd.DataFrame([bv.fit(y, "har", 0.001).forecast() for y in samples])
    var = stats.t(4).isf(0.001)
    assert ((forecasts["var_low"] < var) & (var < forecasts["var_high"])).mean() > 0.7
    shortfall = stats.t(4).expect(lb=var, conditional=True) / var
    assert (forecasts["es"] / forecasts["var"]).mean() == pytest.approx(shortfall, rel=0.1)


@pytest.mark.parametrize("alpha", [0.01, 0.05])
def test_sixty_days_give_a_forecast_with_a_wider_interval(alpha, student):
    young, old = (bv.fit(y, "har", alpha).forecast() for y in (student[-60:], student))
    assert young.attrs["status"] == "ok"
    assert young["var"] == pytest.approx(old["var"], rel=0.3)
    assert young["var_high"] / young["var_low"] > old["var_high"] / old["var_low"]


def test_pinball_minimises_the_weighted_check_loss(student):
    fitted = bv.fit(student[:1000], "har", 0.1, "pinball")
    view = fitted._estimate.standardised

    def loss(params):
        excess = view.sample.returns[1:] + np.exp(
            view.outlook.signals[1:-1] @ (params - view.prior.mean)
        )
        return (excess * (0.1 - (excess < 0))).sum()

    polished = optimize.minimize(loss, fitted.params, method="Nelder-Mead")
    assert loss(fitted.params.to_numpy()) < 1.001 * polished.fun
    assert np.isfinite(fitted.se).all()


def test_fixed_coefficients_give_the_fits_loss(fit, returns, ranges):
    assert bv.fix(returns, "har", fit.params, 0.05, ranges=ranges).loss == pytest.approx(
        fit.loss, rel=1e-4
    )


@pytest.mark.slow
def test_a_users_prior_is_on_the_coefficient_itself(returns):
    fitted = bv.fit(returns, "har", 0.05, prior={"momentum": distributions.Uniform(0.1, 0.12)})
    assert (
        0.1 - 1e-6 < fitted.posterior["momentum"].min() < 0.11 < fitted.posterior["momentum"].max()
    )
    assert fitted.posterior["momentum"].max() < 0.12 + 1e-6


def test_update_backtest_and_a_saved_fit_agree(fit, returns, ranges, tmp_path):
    bv.fit(returns[:-5], "har", 0.05, ranges=ranges).save(tmp_path / "fit.nc")
    earlier = bv.load(tmp_path / "fit.nc")
    run = bv.backtest(returns, ["har", "har(ranges=False)", "hs"], 0.05, 5, ranges=ranges)
    own, closes = (run.forecasts[run.forecasts["model"] == m] for m in ("har", "har(ranges=False)"))
    updated = earlier.update(returns[-5:-1], ranges=ranges)
    assert_allclose(own[updated.forecast().index].iloc[-1], updated.forecast(), 0.01)
    last = updated.update(returns[-1:], ranges=ranges.loc[returns.index[-1]])
    assert_allclose(last.forecast(), fit.forecast(), 0.01)
    assert last.diagnostics["range_days"] == len(returns)
    assert not np.allclose(own["var"], closes["var"], 0.01)
    with pytest.warns(bv.DataWarning, match="closes alone"):
        assert updated.update(returns[-1:]).diagnostics["range_days"] == len(returns) - 1


def test_a_window_sees_nothing_before_it(returns, ranges):
    run = bv.backtest(returns, "har", 0.05, 4, 250, 2, ranges=ranges)
    alone = bv.fit(returns[-252:-2], "har", 0.05, ranges=ranges)
    assert run.forecasts["var"].iloc[2] == pytest.approx(alone.forecast()["var"], rel=0.005)


def test_sliding_windows_give_the_fits_to_each(returns, ranges):
    run = bv.backtest(returns, "har", 0.05, 40, 250, ranges=ranges).forecasts
    for back in (39, 20, 1):
        alone = bv.fit(returns[-250 - back : -back], "har", 0.05, ranges=ranges).forecast()
        assert_allclose(run[alone.index].iloc[-back], alone, 0.01)
    later, wider = (x.mul(1 + (x.index >= returns.index[-20]), axis=0) for x in (returns, ranges))
    changed = bv.backtest(later, "har", 0.05, 40, 250, ranges=wider).forecasts
    assert_allclose(changed["var"][:21], run["var"][:21], 0)
    assert not np.isclose(changed["var"][21:], run["var"][21:]).any()


def test_ranges_follow_the_returns_units(fit, returns, ranges):
    money = bv.fit(bv.portfolio(returns, notional=3e5), "har", 0.05, ranges=ranges)
    decimal = bv.fit(returns / 100, "har", 0.05, ranges=ranges)
    assert money.diagnostics["range_days"] == len(returns)
    assert_allclose(100 * decimal.forecast(), fit.forecast(), 0.005)


def test_a_realised_variance_takes_the_ranges_place(fit, returns, ranges):
    variance = (ranges["high"].clip(lower=0) - ranges["low"].clip(upper=0)) ** 2 / 27_700
    assert_allclose(bv.fit(returns, "har", 0.05, ranges=variance).forecast(), fit.forecast(), 0.005)


def test_a_fall_raises_an_indexs_var_more_than_a_gain(fit):
    fall, calm, gain = fit.news_impact([-3, 0, 3])["var"]
    assert fall > gain > calm


def test_an_absurd_refit_interval_is_refused(returns):
    with pytest.raises(bv.InputError, match="refit_every must be"):
        bv.backtest(returns, "har", refit_every=10**30)


def test_the_one_sweep_posterior_follows_the_general_sampler(returns, ranges, monkeypatch):
    def both():
        runs = (bv.backtest(returns, "har", 0.05, 200, None, k, ranges=ranges) for k in (1, 70))
        return pd.concat(run.forecasts[["var", "var_low", "var_high", "es"]] for run in runs)

    quick = both()
    monkeypatch.setattr(posterior, "MIN_ESS", 2)  # no proposal passes
    assert_allclose(quick, both(), 0.015)
    assert bv.fit(returns, "har", 0.05).diagnostics["tempering_steps"] > 0


def test_weekly_returns_are_warned_of(returns):
    with pytest.warns(bv.DataWarning, match="7 days apart"):
        bv.fit(bv.weekly(returns), "har", 0.05)


def test_ranges_that_cannot_be_used_are_refused(returns, ranges):
    with pytest.raises(bv.InputError, match="as would ignore the ranges"):
        bv.fit(returns, "as", ranges=ranges)
    with pytest.raises(bv.InputError, match="a dict from each"):
        bv.backtest({"a": returns, "b": -returns}, "har", ranges=ranges)
    with pytest.raises(bv.InputError, match="ranges names 'c'"):
        bv.backtest({"a": returns, "b": -returns}, "har", ranges={"c": ranges})


def test_the_command_line_keeps_ranges_in_its_state(returns, ranges, tmp_path, capsys):
    close = 100 * np.exp(returns.cumsum() / 100)
    bars = np.exp(ranges.loc[returns.index] / 100).mul(close.shift(), axis=0).assign(close=close)

    def morning(table):
        table.to_csv(tmp_path / "spx.csv")
        flags = ["--model", "har", "--state", str(tmp_path / "state.nc")]
        assert main(["forecast", str(tmp_path / "spx.csv"), *flags]) == 0
        return capsys.readouterr().err

    assert "ranges are used on 996 of 996 days" in morning(bars[:-3])
    assert "took in 2 new days, making 998" in morning(bars[100:-1])
    assert bv.load(tmp_path / "state.nc").diagnostics["range_days"] == 998
    bars.loc[bars.index[-2], "high"] *= 1.01
    assert "highs or lows of days already seen were revised" in morning(bars)
    assert "found no highs and lows" in morning(pd.DataFrame(close.rename("close")))
