import jax
import numpy as np
import pytest
from numpyro import distributions
from numpyro.infer import util
from scipy import stats

import bayesvar as bv
from bayesvar.engine.batch import run
from bayesvar.inference.problem import Problem, Sample, Settings
from bayesvar.inference.registry import METHODS
from bayesvar.models.absolute import SAV
from tests import plain

TRUTH = [0.3, 0.5, 0.6]


@pytest.fixture(scope="module")
def y():
    return bv.simulate("sav", 1000, 0.05, params=TRUTH)["return"].to_numpy()


def assert_matches_quadrature(fit, y, log_prior):
    draws = fit.posterior.to_dataarray().to_numpy().reshape(3, -1)
    power = fit.diagnostics["power"]
    mean, sd = plain.sav_quadrature(y, 0.05, fit.params, np.cov(draws), power, log_prior)
    # Four standard errors of a mean, and of a standard deviation, of the effective draws.
    error = 4 / np.sqrt(fit.diagnostics.get("ess", draws.shape[1] / 2))
    assert np.abs((np.append(fit.params, fit.forecast()["var"]) - mean) / sd).max() < error
    np.testing.assert_allclose(fit.se, sd[:3], rtol=error)


@pytest.mark.parametrize("method", ["smc", "metropolis", "nuts"])
@pytest.mark.parametrize(("calibrate", "prior"), [(False, "flat"), (True, "weak")])
def test_sav_agrees_with_quadrature(y, method, calibrate, prior):
    fit = bv.fit(y, "sav", 0.05, method, calibrate, prior)
    assert_matches_quadrature(fit, y, plain.weak_prior(y) if prior == "weak" else lambda b, _: 0)


@pytest.mark.parametrize("method", ["metropolis", "nuts"])
def test_the_record_of_each_draw_belongs_to_that_draw(y, method):
    settings = Settings(calibrate=False, prior="flat")
    draws = run(METHODS[method].fit(Problem(SAV, Sample(y, 0 * y), 0.05, settings, 1.0)))
    assert {x.shape for x in draws.sample_stats.values()} == {draws.params.shape[1:]}
    params, record = (
        draws.params[:, 1, :200],
        {k: x[1, :200] for k, x in draws.sample_stats.items()},
    )
    loss = plain.check_loss(y, plain.var_path("sav", params.astype(float), y, 0.05), 0.05)
    assert np.ptp(record["lp"] + len(y) * np.log(loss)) < 0.01 < np.ptp(record["lp"])
    if method == "metropolis":
        assert np.array_equal(record["accepted"][1:], np.diff(params).any(axis=0))
    else:  # the kinetic energy of three parameters has a mean of 3 / 2
        kinetic = draws.sample_stats["energy"] + draws.sample_stats["lp"]
        assert kinetic.mean() == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize("method", ["smc", pytest.param("metropolis", marks=pytest.mark.slow)])
def test_users_priors_are_in_the_units_of_the_returns(y, method):
    y = y / 100
    prior = {
        "intercept": distributions.LogNormal(np.log(0.002), 0.2),
        "persistence": distributions.Beta(30, 20),
        "slope": distributions.Normal(0.5, 0.1),
    }

    def log_prior(b, _):
        laws = stats.lognorm(0.2, scale=0.002), stats.beta(30, 20), stats.norm(0.5, 0.1)
        return sum(law.logpdf(values) for law, values in zip(laws, b, strict=True))

    assert_matches_quadrature(bv.fit(y, "sav", 0.05, method, prior=prior), y, log_prior)


@pytest.mark.slow
def test_priors_bind_the_optimiser_too(y):
    fit = bv.fit(y, "sav", 0.05, "pinball", prior={"persistence": distributions.Uniform(0.8, 0.9)})
    assert fit.params["persistence"] == pytest.approx(0.8, abs=0.001)


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ({"persistance": distributions.Beta(2, 2)}, "Did you mean 'persistence'"),
        ({"slope": stats.norm()}, "numpyro distribution"),
        ({"slope": distributions.ImproperUniform(distributions.constraints.real, (), ())}, "flat"),
    ],
)
def test_bad_priors_are_refused(y, prior, words):
    with pytest.raises(bv.InputError, match=words):
        bv.fit(y, "sav", 0.05, prior=prior)


@pytest.mark.versions
def test_the_numpyro_model_has_the_stated_density(y):
    model = bv.numpyro_model(y, "sav", 0.05, calibrate=False)
    points = np.array([TRUTH, [0.25, 0.55, 0.5]])
    with jax.enable_x64():
        ours = [
            util.log_density(model, (), {}, {"intercept": a, "persistence": b, "slope": c})
            for a, b, c in points
        ]
    var = plain.var_path("sav", points.T, y, 0.05)
    expected = plain.weak_prior(y)(points.T, 1) - 1000 * np.log(plain.check_loss(y, var, 0.05))
    assert float(ours[0][0]) - float(ours[1][0]) == pytest.approx(-np.diff(expected)[0], abs=1e-3)
    assert float(ours[0][1]["var"]["value"]) == pytest.approx(var[-1, 0])


@pytest.mark.parametrize("calibrate", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("alpha", [0.01, pytest.param(0.05, marks=pytest.mark.slow)])
def test_metropolis_converges_on_the_papers_training_period_and_agrees_with_smc(alpha, calibrate):
    y = bv.example("sp500").loc["2001":"2005-01-10"]
    chains, particles = (bv.fit(y, "tcav", alpha, m, calibrate) for m in ("metropolis", "smc"))
    assert chains.diagnostics["rhat"] < 1.05
    assert 0.2 < chains.diagnostics["walk_acceptance"] < 0.5
    assert chains.forecast()["var"] == pytest.approx(particles.forecast()["var"], rel=0.01)
    assert ((chains.params - particles.params).abs() / particles.se).max() < 0.25


@pytest.mark.slow
def test_the_papers_starts_fail_and_the_fit_says_so():
    y = bv.example("sp500").loc["2001":"2005-01-10"]
    with pytest.warns(bv.ConvergenceWarning, match="R-hat.*try starts='smc'"):
        fit = bv.fit(y, "tcav", 0.01, "metropolis", False, "flat", starts="paper")
    assert not fit.converged


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"method": "metropolis", "warmup": 2000, "draws": 10_000}, id="metropolis"),
        pytest.param(
            {"method": "nuts", "warmup": 200, "draws": 400}, id="nuts", marks=pytest.mark.slow
        ),
    ],
)
def test_a_batch_of_windows_matches_smc_and_sees_no_later_day(y, options):
    def run(y, **more):
        schedule = {"test_days": 8, "window": 600, "refit_every": 2}
        return bv.backtest(y, "sav", 0.05, **schedule, **more).forecasts[
            ["var", "var_low", "var_high"]
        ]

    forecasts = run(y, **options)
    np.testing.assert_allclose(forecasts, run(y), rtol=0.04)
    changed = run(np.append(y[:-4], -2 * y[-4:]), **options)
    assert changed[:5].equals(forecasts[:5])
    assert changed["var"][5] != forecasts["var"][5]


def test_the_numpyro_model_of_joint_es_has_taylors_density(y):
    from numpyro import handlers

    def likelihood(b):
        names = ["intercept", "persistence", "slope", "es_log_excess"]
        model = bv.numpyro_model(y, "sav-es", 0.05, calibrate=False)
        site = handlers.trace(handlers.substitute(model, dict(zip(names, b, strict=True))))
        return float(site.get_trace()["likelihood"]["fn"].log_factor)

    def taylors(b):
        var = bv.fix(y, "sav", b[:3], 0.05).var.to_numpy()
        es, excess = (1 + np.exp(b[3])) * var, np.asarray(y) + var
        return np.sum(-np.log(es) - excess * (0.05 - (excess < 0)) / (0.05 * es))

    one, other = [0.1, 0.85, 0.2, -1.0], [0.2, 0.7, 0.4, 0.0]
    expected = taylors(one) - taylors(other)
    assert likelihood(one) - likelihood(other) == pytest.approx(expected, rel=1e-3)
