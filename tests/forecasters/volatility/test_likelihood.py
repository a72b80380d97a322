"""Maximum likelihood against published figures, arch and plain loops."""

import jax
import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import bayesvar as bv
from bayesvar.forecasters.volatility import quantiles
from bayesvar.inference.mle.estimator import maximise
from bayesvar.inference.mle.newton import Derivatives, minimise
from bayesvar.models.garch import process
from bayesvar.models.garch_errors import NORMAL, student_constant
from bayesvar.models.garch_variances import GARCH
from tests.forecasters.volatility import loops

ARCH = {"garch": {}, "gjr": {"o": 1}, "egarch": {"o": 1, "vol": "EGARCH"}}


def test_the_benchmark_of_fiorentini_calzolari_and_panattoni(market_data):
    y = pd.read_csv(market_data / "reference" / "dem_gbp.csv")["return"].to_numpy()
    table = pd.read_csv(market_data / "reference" / "dem_gbp_fcp_benchmark.csv")
    fit = bv.fit(y, "garch")
    assert_allclose(fit.params, table["coefficient"], rtol=2e-5)
    assert_allclose(fit.se, table["se_qmle"], rtol=1e-4)
    assert fit.diagnostics["log_likelihood"] == pytest.approx(-1106.608, abs=5e-4)
    optima = maximise(process(GARCH, 0, NORMAL), y, np.array([0]), np.array([len(y)]))
    _, _, hessian, outer = optima.objective.derivatives_by_coefficient(optima.result.point)
    for matrix, column in ((hessian, "se_hessian"), (outer, "se_opg")):
        se = np.sqrt(np.diag(np.linalg.inv(matrix[0]))) * y.std() ** np.array([1, 2, 0, 0])
        assert_allclose(se, table[column], rtol=1e-4)


def test_ogarch_and_oegarch_on_the_shanghai_composite(market_data):
    closes = pd.read_csv(market_data / "indices" / "shanghai_composite.csv", index_col="date")
    y = 100 * np.log(closes["close"]).diff().loc["2001-01-05":"2006-09-29"].to_numpy()
    garch, ogarch, oegarch = (bv.fit(y, name) for name in ("garch", "ogarch", "oegarch"))
    plain = garch.diagnostics["log_likelihood"]
    assert plain == pytest.approx(-2302.3, abs=0.05)
    assert ogarch.diagnostics["log_likelihood"] - plain == pytest.approx(7.6, abs=0.1)
    assert_allclose(ogarch.params[["slope", "spell"]], [0.060, 0.272], atol=5e-4)
    assert_allclose(oegarch.params[1:], [0.030, 0.133, -0.033, 0.961, 0.182], atol=1e-3)


@pytest.mark.parametrize("tail", ["n", "t", "skewt"])
@pytest.mark.parametrize("kind", ARCH)
def test_agreement_with_arch(kind, tail):
    y = bv.example("nasdaq").to_numpy()[-2000:]
    fit = bv.fit(y, f"{kind}-{tail}")
    model = arch_model(y, dist={"n": "normal"}.get(tail, tail), **ARCH[kind])
    theirs = model.fit(disp="off", backcast=np.mean((y - fit.params["mean"]) ** 2), tol=1e-10)
    assert fit.diagnostics["log_likelihood"] == pytest.approx(theirs.loglikelihood, abs=1e-3)
    shape = theirs.params.to_numpy()[len(theirs.params) - model.distribution.num_params :]
    quantile = model.distribution.ppf(0.01, shape)
    volatility = [*theirs.conditional_volatility, theirs.forecast().variance.iloc[-1, 0] ** 0.5]
    var = -theirs.params["mu"] - quantile * np.array(volatility)
    assert_allclose([*fit.var, fit.forecast()["var"]], var, rtol=2e-3)
    if kind == "garch":
        assert_allclose(fit.se, theirs.std_err, rtol=0.02)


@pytest.mark.parametrize("name", ["igarch(ar=2)", "ogarch", "oegarch", "egarch"])
def test_the_optimum_is_that_of_a_plain_loop(returns, name):
    kind, y = name.partition("(")[0], returns.to_numpy() / 3
    fit = bv.fit(y, name)
    best = loops.log_densities(kind, fit.params, y).sum()
    assert fit.diagnostics["log_likelihood"] == pytest.approx(best, abs=1e-7)
    assert_allclose(fit.var, loops.var_path(kind, fit.params, y, 0.01)[:-1], rtol=1e-9)
    for parameter in fit.params.index.difference(fit.diagnostics["at_limit"]):
        for step in (-0.3, -0.01, 0.01, 0.3):
            moved = fit.params.copy()
            moved[parameter] += step * fit.se[parameter]
            assert loops.log_densities(kind, moved, y).sum() < best


def test_standard_errors_in_other_units_are_the_sandwich_of_a_plain_loop():
    y = bv.example("nasdaq").to_numpy()[-800:] / 100
    fit = bv.fit(y, "oegarch")
    # The mean sits beside a jump, so its steps must be too short to reach one.
    steps = np.diag(1e-4 * fit.se)
    steps[0, 0] = np.abs(y - fit.params["mean"]).min() / 3

    def scores(b):
        def days(at):
            return loops.log_densities("oegarch", at, y)

        return np.array([(days(b + s) - days(b - s)) / (2 * s.sum()) for s in steps])

    rows = [
        (scores(fit.params + s) - scores(fit.params - s)).sum(1) / (2 * s.sum()) for s in steps[1:]
    ]
    hessian = np.zeros((6, 6))
    hessian[1:], hessian[0, 1:] = rows, np.array(rows)[:, 0]
    daily = scores(fit.params)
    hessian[0, 0] = -daily[0] @ daily[0]  # too short a step for a second difference
    influence = np.linalg.solve(hessian, daily)
    assert_allclose(fit.se[1:], np.sqrt(np.sum(influence**2, axis=1))[1:], rtol=0.05)


def test_no_mean_on_a_fine_grid_beats_the_search_across_jumps(returns):
    y = returns.to_numpy()[:400]
    fit = bv.fit(y, "ogarch")
    means = fit.params["mean"] + fit.se["mean"] * np.linspace(-3, 3, 150)
    grid = np.array(
        [loops.log_densities("ogarch", {**fit.params, "mean": m}, y).sum() for m in means]
    )
    assert np.sum(np.diff(np.sign(np.diff(grid))) < 0) > 3, "the surface should have many peaks"
    assert grid.max() <= fit.diagnostics["log_likelihood"]


def test_without_clustering_the_best_of_several_optima_is_found():
    for y in np.random.default_rng(0).standard_t(5, (6, 1200)):
        theirs = arch_model(y, o=1, dist="t").fit(disp="off", backcast=y.var(), show_warning=False)
        ours = bv.fit(y, "gjr-t").diagnostics["log_likelihood"]
        assert ours > theirs.loglikelihood - 0.05


@pytest.mark.parametrize("alpha", [0.001, 0.025, 0.3])
@pytest.mark.parametrize(("nu", "skew"), [(2.5, -0.6), (6, 0), (8, -0.1), (5, 0.7), (300, 0.96)])
def test_the_skewed_tail_is_archs_quantile_and_the_integral_of_its_density(nu, skew, alpha):
    def loss_times_density(z):
        return -z * np.exp(SkewStudent().loglikelihood([nu, skew], np.array([z]), np.ones(1)))

    var, es = quantiles.skewed([0.0, 1.0, nu, skew], alpha)
    assert var == pytest.approx(-SkewStudent().ppf(alpha, [nu, skew]))
    assert es == pytest.approx(integrate.quad(loss_times_density, -np.inf, -var)[0] / alpha, 1e-6)


def test_a_short_position_turns_the_skew_and_an_impossible_one_is_flagged(returns):
    long, short = (bv.fit(returns, "garch-skewt", position=side) for side in ("long", "short"))
    assert short.params["skew"] == pytest.approx(-long.params["skew"], abs=1e-4)
    with pytest.warns(bv.ConvergenceWarning, match="skew between"):
        assert not bv.fix(returns, "garch-skewt", {**long.params, "skew": 1.2}).converged


def test_students_constant():
    nu = np.array([2.05, 3, 8, 50, 500])
    with jax.enable_x64():
        ours = np.asarray(student_constant(nu))
    assert_allclose(ours, -stats.t.logpdf(0, nu, scale=np.sqrt(1 - 2 / nu)), atol=1e-10)


def test_newton_finds_the_optima_of_bounded_least_squares():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(40, 6, 5)), 3 * rng.normal(size=(40, 6))

    def derivatives(points, rows):
        residuals = np.einsum("pij,pj->pi", a[rows], points) - b[rows]
        curvature = a[rows].transpose(0, 2, 1) @ a[rows]
        gradient = np.einsum("pij,pi->pj", a[rows], residuals)
        return Derivatives(np.sum(residuals**2, axis=1) / 2, gradient, curvature, curvature.copy())

    search = minimise(derivatives, np.zeros((40, 5)), np.full(5, -1.0), np.full(5, 0.5))
    exact = [optimize.lsq_linear(*pair, (-1, 0.5), "bvls").x for pair in zip(a, b, strict=True)]
    assert_allclose(search.point, exact, atol=1e-4)
    assert search.predicted_decrease.max() < 1e-9
