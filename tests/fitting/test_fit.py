import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import bayesvar as bv
from tests import plain


@pytest.fixture(scope="module")
def fit(returns):
    return bv.fit(returns)


@pytest.mark.versions
def test_every_figure_follows_from_the_draws(fit, returns):
    assert list(fit.params.index) == ["intercept", "persistence", "slope_up", "slope_down"]
    draws = fit.posterior.to_dataarray().to_numpy().reshape(4, -1)
    np.testing.assert_allclose(fit.params, draws.mean(axis=1))
    np.testing.assert_allclose(fit.se, draws.std(axis=1, ddof=1))
    paths = plain.var_path("as", draws, returns, 0.01)
    np.testing.assert_allclose(fit.var, paths[:-1].mean(axis=1), rtol=1e-4)
    expected = [paths[-1].mean(), *np.quantile(paths[-1], [0.1, 0.9], method="inverted_cdf")]
    np.testing.assert_allclose(fit.forecast(0.8)[["var", "var_low", "var_high"]], expected, 1e-3)
    at_mean = plain.var_path("as", fit.params.to_numpy(), returns, 0.01)
    assert fit.loss == pytest.approx(plain.check_loss(returns, at_mean, 0.01))
    np.testing.assert_allclose(fit.summary()["low"], np.quantile(draws, 0.05, axis=1))
    assert fit.var.index.equals(returns.index)


@pytest.mark.versions
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("form", ["posterior", "arviz"])
def test_arviz_reads_the_posterior(fit, form):
    import matplotlib as mpl

    mpl.use("agg")
    import arviz as az

    data = fit.posterior if form == "posterior" else fit.to_arviz()
    np.testing.assert_allclose(az.summary(data)["mean"].astype(float), fit.params, atol=0.01)
    assert az.rhat(data)["persistence"] < 1.02
    assert az.ess(data)["persistence"] > 500
    assert az.plot_trace(data) is not None
    mpl.pyplot.close("all")


def test_the_seed_decides(fit, returns):
    assert bv.fit(returns).params.equals(fit.params)
    assert not bv.fit(returns, seed=1).params.equals(fit.params)


@pytest.mark.parametrize("factor", [0.01, 1e6])
def test_units_carry_through(fit, returns, factor):
    scaled = bv.fit(returns * factor)
    np.testing.assert_allclose(scaled.forecast(), fit.forecast() * factor, rtol=1e-6)
    np.testing.assert_allclose(scaled.params, fit.params * [factor, 1, 1, 1], rtol=1e-6)


def test_a_short_position_is_a_long_one_in_negated_returns(fit, returns):
    short = bv.fit(-returns, position="short")
    assert short.forecast().equals(fit.forecast())
    assert short.loss == fit.loss


def test_updates_give_the_backtests_forecasts_in_any_batches(returns):
    days = bv.backtest(returns, test_days=300).forecasts.set_index("date")
    first = bv.fit(returns[:700])
    before = first.forecast()
    current = first
    for start, stop in [(700, 701), (701, 850), (850, 999)]:
        current = current.update(returns[start:stop])
        np.testing.assert_allclose(
            current.forecast()[:3], days.iloc[stop - 700][4:7].astype(float), 1e-6
        )
    assert first.forecast().equals(before)
    assert len(current.var) == 999


def test_update_takes_a_bare_number_and_refuses_days_it_has_seen(fit, returns):
    later = fit.update(-3.0)
    assert later.returns.index[-1] == fit.forecast().name
    assert later.forecast()["var"] > fit.forecast()["var"]
    assert fit.update([]) is fit
    with pytest.raises(bv.InputError, match="only the later days"):
        fit.update(returns[-2:])
    with pytest.raises(bv.InputError, match="only the later days"):
        fit.update(returns[-1:].shift(16, "h"))
    with pytest.warns(bv.DataWarning, match="pass those days too"):
        fit.update(returns[-1:].shift(4, "B"))
    plain_labels = returns.reset_index(drop=True)
    with pytest.raises(bv.InputError, match="already seen 5"):
        bv.fix(plain_labels[:900], "sav", plain.PARAMS["sav"]).update(plain_labels[895:])
    with pytest.raises(bv.InputError, match="NaN"):
        fit.update(np.nan)
    with pytest.warns(bv.DataWarning, match="same units"):
        fit.update([0.004, -0.01, 0.002])


@pytest.mark.parametrize("days", [1, 5])
def test_update_warns_of_daily_returns_after_weekly_ones(returns, days):
    weeks = bv.weekly(returns)
    fit = bv.fit(weeks[:"2004-12-10"], "hs-100")
    fit.update(weeks["2004-12-17":][:1])
    with pytest.warns(bv.DataWarning, match="7 days apart"):
        fit.update(returns["2004-12-13":][:days])


@pytest.mark.parametrize("name", plain.STEPS)
def test_fix_agrees_with_a_plain_loop(returns, name):
    y = returns.to_numpy()
    x = np.roll(y, 7) if name == "tcavx" else None
    fixed = bv.fix(y, name, plain.PARAMS[name], 0.05, exog=x)
    var = plain.var_path(name, plain.PARAMS[name], y, 0.05, x)
    np.testing.assert_allclose(np.append(fixed.var, fixed.forecast()["var"]), var, 1e-12)
    assert fixed.loss == pytest.approx(plain.check_loss(y, var, 0.05), rel=1e-12)


def test_fix_takes_names_in_any_order_and_flags_an_impossible_path(returns):
    named = bv.fix(returns, "sav", {"slope": 0.2, "intercept": 0.1, "persistence": 0.9})
    assert list(named.params) == [0.1, 0.9, 0.2]
    with pytest.raises(bv.InputError, match="no posterior"):
        named.posterior  # noqa: B018
    with pytest.raises(bv.InputError, match="intercept, persistence, slope"):
        bv.fix(returns, "sav", [0.1, 0.9])
    with pytest.warns(bv.ConvergenceWarning, match="no finite VaR"):
        assert not bv.fix(returns, "ig", [-9, 0.5, 0.1]).converged
    with pytest.warns(bv.ConvergenceWarning, match="exploding"):
        assert not bv.fix(returns, "sav", [0.1, 1.1, 0.2]).converged


def test_fix_reproduces_engle_and_manganelli(market_data):
    data = pd.read_csv(market_data / "reference" / "engle_manganelli.csv", index_col=0)
    table = pd.read_csv(market_data / "reference" / "engle_manganelli_expected.csv")
    table = table[table["model"].isin(["sav", "as", "ig"])]
    assert len(table) == 18
    for _, row in table.iterrows():
        y, params = data[row["series"]], row[["b1", "b2", "b3", "b4"]].dropna()
        fixed = bv.fix(y[:2892], row["model"], params, row["alpha"])
        scores = bv.evaluate(
            y[2892:].to_numpy(), fixed.update(y[2892:]).var[2892:].to_numpy(), row["alpha"]
        )
        assert fixed.loss == pytest.approx(row["loss"], abs=0.02)
        assert scores["hits"] == row["hits_out"]
        assert scores["dq_p"] == pytest.approx(row["dq_out_p"], abs=0.002)


@pytest.mark.versions
def test_a_second_market_compiles_nothing(returns):
    def work(y):
        fit = bv.fit(y)
        return (
            fit.var,
            fit.loss,
            fit.update(0.1).forecast(),
            bv.backtest(y, test_days=9, window=600),
        )

    work(returns)
    events = []

    def listen(name, *_, **__):
        events.append(name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    work(bv.example("nasdaq")[:1700])
    during = list(events)
    jax.jit(lambda x: x + 1)(1)
    jax.monitoring.unregister_event_duration_listener(listen)
    assert not [name for name in during if "compile" in name]
    assert [name for name in events if "compile" in name]


def test_users_float64_mode_is_neither_set_nor_in_the_way(fit):
    assert not jax.config.jax_enable_x64
    code = (
        "import bayesvar as bv;"
        "print(bv.fit(bv.example().loc['2001':].iloc[:1000]).update([]).forecast()['var'])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"JAX_ENABLE_X64": "1"}
    )
    assert float(printed) == pytest.approx(fit.forecast()["var"], rel=0.03)


@pytest.mark.parametrize("model", ["as", "gjr-t"])
def test_a_users_strict_jax_settings_change_nothing(model, returns):
    import jax

    expected = bv.fit(returns, model).forecast()
    with jax.numpy_dtype_promotion("strict"), jax.transfer_guard("disallow"):
        assert bv.fit(returns, model).forecast().equals(expected)
