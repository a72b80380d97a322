"""The sampled models against importance sampling, SciPy and a known truth."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesvar as bv
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.forecasters.tails.distributions import empirical_tail
from bayesvar.forecasters.volatility import quantiles
from tests.forecasters.volatility import loops

MIXTURE = {
    **{"mean_calm": 0.1, "mean_middle": -0.05, "mean_wild": -0.3},
    **{"sd_calm": 0.6, "sd_middle": 1.2, "sd_wild": 2.5},
    **{"cut": 4.0, "gap": 3.5, "slope": -0.6, "slope_average": 5.0},
}
MEANS, SDS = np.reshape(list(MIXTURE.values())[:6], (2, 3))


pytestmark = pytest.mark.xdist_group("garch posterior")  # they share a fit


@pytest.fixture(scope="module")
def y():
    """In decimal units, which the intercept of log variance feels."""
    return bv.example("nasdaq").to_numpy()[-800:] / 100


@pytest.fixture(scope="module")
def posterior(y):
    return bv.fit(y, "egarch-t", method="smc")


def test_the_posterior_is_that_of_importance_sampling(y, posterior):
    unit = np.quantile(np.abs(y), 0.9) / 1.6449
    draws = posterior.posterior.to_dataframe().to_numpy()  # these only place the proposal
    proposal = stats.multivariate_t(draws.mean(axis=0), 1.5 * np.cov(draws.T), df=4, seed=0)
    b = proposal.rvs(20_000)
    b = b[(b[:, 2] >= 0) & (b[:, 4] < 1) & (b[:, 4] > 0) & (b[:, 5] > 2.05) & (b[:, 5] < 500)]
    mean, intercept, slope, leverage, persistence, nu = b.T
    standard = [mean / unit, intercept - (1 - persistence) * 2 * np.log(unit), *b.T[2:]]
    prior = stats.norm([0, 0, 0.1, 0, 0.8, 8], [0.5, 0.2, 0.2, 0.3, 0.3, 15])
    log_weights = prior.logpdf(np.transpose(standard)).sum(axis=1) - proposal.logpdf(b)
    law = stats.t(nu, scale=np.sqrt(1 - 2 / nu))
    log_weights += len(y) * law.logpdf(0)
    log_h = intercept + persistence * np.log(np.mean(y[:300] ** 2))
    with np.errstate(all="ignore"):
        for ret in y:
            z = (ret - mean) * np.exp(-log_h / 2)
            log_weights -= (log_h + (nu + 1) * np.log1p(z**2 / (nu - 2))) / 2
            news = slope * (np.abs(z) - np.sqrt(2 / np.pi)) + leverage * z
            log_h = intercept + news + persistence * log_h
        values = np.vstack([b.T, -mean - np.exp(log_h / 2) * law.ppf(0.01)])
    alive = np.isfinite(log_weights) & np.isfinite(values[-1])
    values, weights = values[:, alive], np.exp(log_weights[alive] - log_weights[alive].max())
    weights /= weights.sum()
    assert 1 / np.sum(weights**2) > 2000
    centre = values @ weights
    spread = np.sqrt((values - centre[:, None]) ** 2 @ weights)
    forecast = posterior.forecast()
    # With 2,000 effective draws on each side, 0.13 is four standard errors of the difference.
    assert_allclose(([*posterior.params, forecast["var"]] - centre) / spread, 0, atol=0.13)
    assert_allclose(posterior.se, spread[:-1], rtol=0.13)
    inside = (values[-1] > forecast["var_low"]) & (values[-1] < forecast["var_high"])
    assert weights @ inside == pytest.approx(0.9, abs=0.04)


def test_the_path_is_the_mean_of_the_draws_paths(y, posterior):
    draws = posterior.posterior.to_dataframe().sample(100, random_state=0)
    before = np.mean(y[:300] ** 2)
    paths = np.array(
        [loops.var_path("egarch", b, y, 0.01, before)[:-1] for _, b in draws.iterrows()]
    )
    error = paths.std(axis=0) * np.sqrt(1 / 100 + 1 / 256)
    assert np.abs((posterior.var - paths.mean(axis=0)) / error).max() < 4.5


def test_a_backtest_and_an_update_reach_the_fresh_posterior(y, posterior):
    fresh = posterior.forecast()[["var", "es"]]
    updated = bv.fit(y[:-30], "egarch-t", method="smc").update(y[-30:]).forecast()
    run = bv.backtest(np.append(y, 0), "egarch-t", [0.05, 0.01], test_days=31, method="smc")
    assert_allclose(updated[["var", "es"]], fresh, rtol=0.01)
    assert_allclose(run.forecasts[["var", "es"]].iloc[-1], fresh, rtol=0.01)


def test_the_skewed_posterior_lies_about_the_optimum_and_goes_on(y, tmp_path):
    optimum = bv.fit(y, "garch-skewt")
    bv.fit(y[:-5], "garch-skewt", method="smc").save(tmp_path / "fit.nc")
    fit = bv.load(tmp_path / "fit.nc").update(y[-5:])
    assert abs(fit.params["skew"] - optimum.params["skew"]) < fit.se["skew"] / 2
    assert fit.se["skew"] == pytest.approx(optimum.se["skew"], rel=0.3)
    for horizon in (1, 5):
        forecast = fit.forecast(horizon=horizon)
        assert forecast["var_low"] < optimum.forecast(horizon=horizon)["var"] < forecast["var_high"]
    run = bv.backtest(np.append(y, 0), "garch-skewt", test_days=6, method="smc")
    assert_allclose(run.forecasts[["var", "es"]].iloc[-1], fit.forecast()[["var", "es"]], 0.01)


@pytest.mark.slow
def test_a_residual_tail_is_read_at_the_posterior_mean(y):
    # Composed here, because egarch-fhs would be one more sampler to compile.
    student = get_forecaster("egarch-t")
    model = replace(student, spec=replace(student.spec, residual_tail=empirical_tail))
    fit = bv.fit(y[-501:-1], model, 0.05, method="smc")
    mean, volatility = loops.moments("egarch", fit.params, y[-501:-1], np.mean(y[-501:-201] ** 2))
    quantile = np.quantile((y[-501:-1] - mean[:-1]) / volatility[:-1], 0.05, method="weibull")
    run = bv.backtest(y, model, [0.01, 0.05], test_days=3, window=500, method="smc")
    for forecast in (fit.forecast(), run.forecasts.iloc[-1]):
        assert forecast["var"] == pytest.approx(-mean[-1] - volatility[-1] * quantile, rel=0.02)
        assert np.isnan(forecast["var_low"])


@pytest.mark.parametrize("alpha", [0.001, 0.05])
def test_the_table_of_students_figures(alpha):
    nu = np.geomspace(2.05, 500, 5000)
    var, es = quantiles.student([0.0, 1.0, nu], alpha)
    assert_allclose(var, stats.t.isf(alpha, nu) * np.sqrt(1 - 2 / nu), rtol=1e-6)
    assert_allclose(es[::50], quantiles.student([0.0, 1.0, nu[::50]], alpha)[1], rtol=1e-6)


def mixture_var(weights, alpha):
    return optimize.brentq(lambda x: weights @ stats.norm.cdf(-x, MEANS, SDS) - alpha, 0, 50)


def test_the_mixtures_var_and_es(returns):
    fixed, weights = (
        bv.fix(returns, "smooth-mixture", MIXTURE),
        loops.mixture_weights(MIXTURE, returns.to_numpy()),
    )
    assert_allclose(fixed.var[::37], [mixture_var(w, 0.01) for w in weights.T[:-1:37]])
    var = mixture_var(weights[:, -1], 0.01)
    spec = [stats.norm(*pair).expect(ub=-var) for pair in zip(MEANS, SDS, strict=True)]
    assert_allclose(fixed.forecast()[["var", "es"]], [var, -weights[:, -1] @ spec / 0.01])


@pytest.mark.slow
def test_the_mixture_recovers_its_own_coefficients():
    rng, y, average = np.random.default_rng(0), [0.0], 0.8
    for _ in range(1500):
        index = MIXTURE["slope"] * y[-1] + MIXTURE["slope_average"] * average + rng.logistic()
        component = int(index > MIXTURE["cut"]) + int(index > MIXTURE["cut"] + MIXTURE["gap"])
        y.append(rng.normal(MEANS[component], SDS[component]))
        average = 0.95 * average + 0.05 * abs(y[-1])
    y = 7 * np.array(y[1:])
    truth = np.array(list(MIXTURE.values())) * 7.0 ** np.array([1] * 6 + [0, 0, -1, -1])
    fit = bv.fit(y, "smooth-mixture", draws=512)
    assert np.abs((fit.params - truth) / fit.se).max() < 3.5
    forecast = fit.forecast(level=0.999)
    var = 7 * mixture_var(loops.mixture_weights(MIXTURE, y / 7)[:, -1], 0.01)
    assert forecast["var_low"] < var < forecast["var_high"] < 1.5 * var
