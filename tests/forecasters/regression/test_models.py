import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from statsmodels.distributions.copula.api import ClaytonCopula

import bayesvar as bv
from bayesvar.errors import ConvergenceWarning
from bayesvar.forecasters.regression.common import select_lags

ALPHA = 0.05
SHOCKS = stats.t(6)


def simulate(days, ar=(), intercept=0.5, slopes=(), persistence=0.0):
    """Returns of an AR-linear-GARCH model, and each day's true VaR."""
    returns, shocks, scale, rows = [0.0] * 5, [0.0] * 5, 1.0, []
    for draw in SHOCKS.rvs(days, random_state=np.random.default_rng(0)):
        mean = sum(a * returns[-lag] for lag, a in enumerate(ar, 1))
        scale = intercept + persistence * scale
        scale += sum(g * abs(shocks[-lag]) for lag, g in enumerate(slopes, 1))
        shocks.append(scale * draw)
        returns.append(mean + shocks[-1])
        rows.append((returns[-1], mean, scale))
    y, mean, scale = np.array(rows).T
    return pd.Series(y), scale * SHOCKS.isf(ALPHA) - mean


def lags_of(series, count):
    return sm.add_constant(pd.concat({j: series.shift(j) for j in range(1, count + 1)}, axis=1))


def quantreg(response, design, level=ALPHA):
    return sm.QuantReg(response, design, missing="drop").fit(level, p_tol=1e-9, max_iter=20_000)


def test_qar_agrees_with_statsmodels():
    y = simulate(1500, ar=[0.3])[0]
    fit, other = bv.fit(y, "qar", ALPHA, lags=2), quantreg(y, lags_of(y, 2))
    assert_allclose(fit.params, -other.params, atol=1e-4)
    assert_allclose(fit.var, -lags_of(y, 2) @ other.params, atol=1e-3)
    assert_allclose(fit.forecast()["var"], -other.params @ [1, y[1499], y[1498]], atol=1e-3)
    assert np.isnan(fit.forecast()["es"])


def test_two_step_arch_agrees_with_statsmodels():
    y = simulate(1500, ar=[0.3], slopes=[0.3, 0.2])[0]
    fit = bv.fit(y, "arch-qr", ALPHA, mean_lags=1, lags=2)
    mean = sm.OLS(y, lags_of(y, 1), missing="drop").fit()
    scale = quantreg(mean.resid, lags_of(mean.resid.abs(), 2))
    assert list(fit.params.index) == ["mean", "ar_1", "intercept", "slope_1", "slope_2"]
    assert_allclose(fit.params, [*mean.params, *-scale.params], atol=1e-4)
    assert_allclose(fit.var[3:], -(mean.fittedvalues + scale.fittedvalues).dropna(), atol=1e-3)


@pytest.mark.parametrize("joint", [False, True])
def test_arch_finds_the_truth(joint):
    y = simulate(8000, ar=[0.2, -0.15], slopes=[0.2, 0.1, 0.25])[0]
    fit = bv.fit(y, "arch-qr", ALPHA, mean_lags=2, lags=3, joint=joint)
    truth = [0, 0.2, -0.15, *SHOCKS.isf(ALPHA) * np.array([0.5, 0.2, 0.1, 0.25])]
    assert (abs(fit.params - truth) < 3.5 * fit.se).all()
    assert (fit.se < 0.1).all()

    forecast, mean = fit.forecast(), fit.params[:3] @ [1, y[7999], y[7998]]
    multiple = SHOCKS.expect(lb=SHOCKS.isf(ALPHA), conditional=True) / SHOCKS.isf(ALPHA)
    # 400 hits leave the multiple a standard error of about 1.7%.
    assert_allclose((forecast["es"] + mean) / (forecast["var"] + mean), multiple, 0.05)


def test_the_joint_fit_is_a_minimum_below_the_two_steps():
    y = simulate(600, ar=[0.3], slopes=[0.4])[0]
    model = "arch-qr(mean_lags=1, lags=1)"
    joint = bv.fit(y, model, ALPHA, joint=True)

    def loss(free):
        shocks = y - joint.params["mean"] - free[0] * y.shift()
        residuals = shocks + free[1] + free[2] * shocks.abs().shift()
        return (residuals * (ALPHA - (residuals < 0))).sum()

    assert_allclose(joint.loss, loss(joint.params[1:].to_numpy()))
    assert joint.loss < bv.fit(y, model, ALPHA).loss
    polished = optimize.minimize(loss, joint.params[1:], method="Nelder-Mead")
    assert joint.loss < polished.fun * (1 + 1e-4)


def test_selection_stops_at_the_first_significant_lag():
    assert select_lags(5, 0, {5: 1.9, 4: -1.9, 3: -2.0, 2: 9, 1: 9}.get) == 3
    assert select_lags(5, 1, lambda lags: 0.0) == 1


def test_chosen_lags_are_the_longest_whose_last_is_significant():
    y = simulate(3000, ar=[0.2, -0.15], slopes=[0.1, 0.1, 0.3])[0]
    chosen = bv.fit(y, "arch-qr", ALPHA).diagnostics

    def significant(name, **lags):
        fit = bv.fit(y, "arch-qr", ALPHA, **lags)
        return abs(fit.params[name] / fit.se[name]) > 1.96

    means = [s for s in range(1, 10) if significant(f"ar_{s}", mean_lags=s, lags=1)]
    scales = [q for q in range(1, 11) if significant(f"slope_{q}", mean_lags=max(means), lags=q)]
    assert 2 in means
    assert 3 in scales
    assert (chosen["mean_lags"], chosen["lags"]) == (max(means), max(scales))


def test_garch_steps_agree_with_general_solvers():
    y = simulate(800, intercept=0.2, slopes=[0.25], persistence=0.5)[0]
    shocks, unit = y - y.mean(), y.abs().quantile(0.9) / 1.6449
    design = lags_of(shocks.abs() / unit, 4)
    levels = [0.05, 0.1, 0.2, 0.8, 0.9, 0.95]
    sieves = np.array([quantreg(shocks / unit, design, level).params for level in levels])
    nearest = optimize.least_squares(
        lambda p: (sieves - np.outer(p[4:], [1, *p[:4]])).ravel(), [0] * 4 + [*sieves[:, 0]]
    )
    scale = design @ [1, *nearest.x[:4]]
    second = quantreg(shocks, sm.add_constant(pd.concat([scale, shocks.abs()], axis=1).shift()))
    fit = bv.fit(y, "garch-qr", ALPHA, lags=4)
    assert_allclose(fit.var[5:], -y.mean() - second.fittedvalues, 1e-3)


def test_garch_tracks_the_true_var():
    y, truth = simulate(6000, intercept=0.1, slopes=[0.2], persistence=0.7)
    fit = bv.fit(y, "garch-qr", ALPHA)
    true_params = [0, 0.1 * SHOCKS.isf(ALPHA), 0.7, 0.2 * SHOCKS.isf(ALPHA)]
    assert (abs(fit.params[:4] - true_params) < 3.5 * fit.se[:4]).all()
    assert (fit.var - truth).abs().mean() < np.abs(truth - truth.mean()).mean() / 3


def test_copula_quantiles_invert_the_copulas():
    y, margin = simulate(100)[0], stats.t(5, 0.1, 0.8)
    rank = margin.cdf(y[99])

    def chance(copula, value):
        today = margin.cdf(value)
        if copula == "gaussian":
            return stats.norm.cdf(stats.norm.ppf(today), 0.6 * stats.norm.ppf(rank), 0.8)
        ends = ClaytonCopula(0.6).cdf([[rank - 1e-5, today], [rank + 1e-5, today]])
        return (ends[1] - ends[0]) / 2e-5

    for copula in ("clayton", "gaussian"):
        figures = bv.fix(y, "copula-qar", [0.1, 0.8, 5, 0.6], ALPHA, copula=copula).forecast()
        assert_allclose(chance(copula, -figures["var"]), ALPHA, 1e-6)
        beyond = integrate.quad(lambda x, c=copula: chance(c, x), -500, -figures["var"])[0]
        assert_allclose(figures["es"], figures["var"] + beyond / ALPHA, 1e-5)


@pytest.mark.parametrize("df", [2.5, 5, 12])
def test_the_margin_agrees_with_scipy(df):
    y = np.random.default_rng(0).standard_t(df, 2000)
    fit, (degrees, location, scale) = bv.fit(y, "copula-qar"), stats.t.fit(y)
    assert_allclose(fit.params[:3], [location, scale, degrees], 1e-3, 1e-4)


def test_the_dependence_has_the_least_loss_and_is_near_the_truth():
    normal = np.random.default_rng(0).normal(size=2000)
    for day in range(1, 2000):
        normal[day] = 0.28 * normal[day - 1] + 0.96 * normal[day]
    y = stats.t.ppf(stats.norm.cdf(normal), 5)
    model = "copula-qar(copula=gaussian)"
    fit = bv.fit(y, model, ALPHA)
    assert abs(fit.params["dependence"] - 0.28) < 3.5 * fit.se["dependence"] < 0.25
    others = [bv.fix(y, model, [*fit.params[:3], rho], ALPHA) for rho in np.linspace(-0.3, 0.9, 40)]
    assert fit.loss < min(other.loss for other in others) * (1 + 1e-5)


def test_a_margin_that_collapses_on_ties_is_flagged():
    y = simulate(1000)[0].where(np.arange(1000) % 5 == 0, 0.0)
    with pytest.warns(ConvergenceWarning, match="does not fit"):
        assert not bv.fit(y, "copula-qar").converged


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("qar(lags=0)", "at least 1"),
        ("qar(lags=40)", "needs at least 245 training days"),
        ("arch-qr", "needs at least 124 training days"),
        ("arch-qr(joint=yes)", "True or False"),
        ("garch-qr(lags=30)", "needs at least 186 training days"),
        ("copula-qar(copula=gauss)", "Did you mean 'gaussian'"),
    ],
)
def test_refusals(model, message):
    with pytest.raises(bv.InputError, match=message):
        bv.fit(simulate(110)[0], model, ALPHA)


@pytest.mark.parametrize(
    ("model", "params", "message"),
    [
        ("arch-qr", [0, 1, 0.1], r"arch-qr\(mean_lags=1, lags=7\)"),
        ("garch-qr", [0, 1, 0.5, 0.1], r"garch-qr\(lags=20\)"),
        ("qar(lags=12)", [1] * 13, "reach 12 days back"),
        ("copula-qar", [0, 1, 5, -0.2], "from 0 to 10"),
    ],
)
def test_coefficients_that_cannot_be_fixed(model, params, message):
    with pytest.raises(bv.InputError, match=message):
        bv.fix(simulate(10)[0], model, params)


def test_few_hits_allow_few_lags():
    y = simulate(600, slopes=[0.05, 0.05, 0.05, 0.05, 0.5])[0]
    assert bv.fit(y, "arch-qr", 0.05).diagnostics["lags"] >= 5
    assert bv.fit(y, "arch-qr", 0.01).diagnostics["lags"] <= 3
