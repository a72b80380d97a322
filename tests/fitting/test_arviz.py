"""`to_arviz`: its groups agree with the fit, and arviz's tools take them."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import bayesvar as bv
from tests import plain

pytestmark = pytest.mark.versions

ALPHA = 0.05


@pytest.fixture(scope="module")
def y():
    return bv.simulate("as", 2000, ALPHA, params=[0.08, 0.85, -0.05, 0.45])["return"]


@pytest.mark.parametrize(
    ("model", "method"),
    [("as", "smc"), ("as-evt", "smc"), ("har", "smc"), ("garch-t", "smc"), ("sav", "metropolis")],
)
def test_the_draws_of_tomorrow_average_to_the_forecast(y, model, method, tmp_path):
    bv.fit(y[:-1], model, ALPHA, method, position="short").save(tmp_path / "fit.nc")
    fit = bv.load(tmp_path / "fit.nc")
    fit = fit.update(y[-1:]) if method == "smc" else fit
    data, forecast = fit.to_arviz(), fit.forecast()
    for name in ("var", "es"):
        assert data["predictions"][name].mean() == pytest.approx(forecast[name], rel=0.005)
    lp = data["sample_stats"]["lp"]
    assert lp.shape == data["posterior"][fit.params.index[0]].shape
    assert np.isfinite(lp).all()
    np.testing.assert_array_equal(data["observed_data"]["returns"], fit.returns)


def test_a_days_term_is_the_asymmetric_laplace_density_of_the_positions_gain(y):
    data = bv.fit(y, "sav", ALPHA, position="short").to_arviz(log_likelihood=True)
    b = [float(data["posterior"][name][3, -1]) for name in ("intercept", "persistence", "slope")]
    gains = -y.to_numpy()
    var = plain.var_path("sav", b, gains, ALPHA)
    constant = np.full(len(y), -np.quantile(gains, ALPHA))
    scale = plain.check_loss(gains, constant, ALPHA) / len(y) / 0.2018  # the power for t(6)
    kappa = (ALPHA / (1 - ALPHA)) ** 0.5
    expected = stats.laplace_asymmetric.logpdf(
        gains, kappa, -var[:-1], scale / (ALPHA * (1 - ALPHA)) ** 0.5
    )
    np.testing.assert_allclose(data["log_likelihood"]["returns"][3, -1], expected, rtol=0.01)
    assert data["predictions"]["var"][3, -1] == pytest.approx(var[-1], rel=1e-4)


def test_compare_puts_the_true_model_first(y):
    fits = {name: bv.fit(y, name, ALPHA, "smc") for name in ("sav", "as", "garch-t")}
    table = az.compare({name: fit.to_arviz(log_likelihood=True) for name, fit in fits.items()})
    assert table.index[0] == "as"


def test_long_chains_are_thinned_alike_in_every_group(y):
    data = bv.fit(y[:-1], "sav", ALPHA, "metropolis").to_arviz(log_likelihood=True)
    groups = ("posterior", "sample_stats", "predictions", "log_likelihood")
    assert {data[group].sizes["draw"] for group in groups} == {511}


def test_the_divergences_of_nuts_are_those_that_it_counted(y):
    fit = bv.fit(y[:1000], "sav", ALPHA, "nuts")
    found = fit.to_arviz()["sample_stats"]
    assert found["diverging"].sum() == fit.diagnostics["divergences"]
    assert (found["energy"] >= -found["lp"] - 1e-2).all()


def test_a_fit_without_draws_says_so(y):
    with pytest.raises(bv.InputError, match="has no posterior"):
        bv.fit(y, "hs").to_arviz()
