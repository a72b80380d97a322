"""The models with inputs beyond yesterday's return: plain loops, and recovery from simulations."""

import numpy as np
import pytest
from scipy import special, stats

import bayesvar as bv
from bayesvar.models.extra_terms import stationary
from tests import plain

ALPHA = 0.05
REGIMES = [1.0, 0.3, 1.0, 0.2, 0.5, 0.1]


def before(values, t, lag):
    return values[t - lag] if t >= lag else 0.0


def lags_step(b, v, y, x, t):
    news = b[2] * max(y[t], 0) + b[3] * max(-y[t], 0)
    news += b[4] * max(before(y, t, 1), 0) + b[5] * max(-before(y, t, 1), 0)
    return b[0] + b[1] * v[t] + news + b[6] * v[max(t - 1, 0)]


def delayed_step(b, v, y, x, t):
    return plain.STEPS["ig"](b[:3] if before(y, t, b[7] - 1) <= b[6] else b[3:6], v[t], y[t], None)


# Coefficients, and tomorrow's VaR from them and the VaR, returns and exog up to day t.
VARIANTS = {
    "as(var_lags=2, return_lags=2)": ([0.2, 0.1, 0.1, 0.6, 0.4, 0.0, 0.5], lags_step),
    "ig(regressors=2)": (
        [0.3, 0.5, 0.4, 2e-3, 0.5],
        lambda b, v, y, x, t: np.sqrt(
            b[0] + b[1] * v[t] ** 2 + b[2] * y[t] ** 2 + b[3:] @ x[t] ** 2
        ),
    ),
    "tcav(estimate_threshold=True)": (
        [0.9, 0.6, 0.4, 0.1, 0.6, 0.1, -0.1],
        lambda b, v, y, x, t: plain.STEPS["sav"](
            b[:3] if y[t] <= b[6] else b[3:6], v[t], y[t], None
        ),
    ),
    "threshold-garch(normalised=False)": ([*REGIMES, 0.2, 2], delayed_step),
    "adaptive": (
        [0.25],
        lambda b, v, y, x, t: v[t] + b[0] * (special.expit(-10 * (y[t] + v[t])) - ALPHA),
    ),
    "adaptive(hard=True)": ([0.25], lambda b, v, y, x, t: v[t] + b[0] * ((y[t] <= -v[t]) - ALPHA)),
}


def exog_for(model, days):
    if "regressors" in model:
        return np.random.default_rng(1).exponential([10, 0.6], (days, 2))
    return None


@pytest.mark.parametrize("model", VARIANTS)
def test_paths_agree_with_a_plain_loop(returns, model):
    (b, step), y, x = VARIANTS[model], returns.to_numpy(), exog_for(model, len(returns))
    var = [plain.first_var(y, ALPHA)]
    for t in range(len(y)):
        var.append(step(np.array(b) if x is not None else b, var, y, x, t))
    fixed = bv.fix(y, model, b, ALPHA, exog=x)
    np.testing.assert_allclose(np.append(fixed.var, fixed.forecast()["var"]), var, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        *((model, truth) for model, (truth, _) in VARIANTS.items() if "adaptive" not in model),
        ("aav", [0.2, 0.6, 0.5, 0.6]),
    ],
)
def test_coefficients_are_recovered(model, truth):
    exog = exog_for(model, 8000)
    days = bv.simulate(model, 8000, ALPHA, params=truth, exog=exog)
    fit = bv.fit(days["return"], model, ALPHA, "pinball", exog=exog)
    # A threshold or a delay has no standard error.
    assert ((fit.params - truth).abs() < (4 * fit.se).fillna(0.05)).all()
    assert (fit.var / days["var"] - 1).abs().mean() < 0.05


@pytest.mark.slow
def test_adaptive_is_recovered():
    def returns_from(shocks):
        y, var = [], [2.5]
        for t, shock in enumerate(shocks):
            y.append(var[t] * shock)
            var.append(VARIANTS["adaptive"][1]([0.05], var, y, None, t))
        return np.array(y)

    estimates = []
    for seed in range(12):
        # VaR is a random walk here, and only a long path tells its step.
        shocks = np.random.default_rng(seed).normal(size=12_000) / -special.ndtri(ALPHA)
        # The model never forgets its start, so the sample must imply the true one.
        for _ in range(20):
            shocks[:300] *= (2.5 / plain.first_var(returns_from(shocks[:300]), ALPHA)) ** 0.3
        estimates.append(bv.fit(returns_from(shocks), "adaptive", ALPHA, "pinball").params["step"])
    assert abs(np.mean(estimates) - 0.05) < 3 * stats.sem(estimates) < 0.02


@pytest.mark.slow
def test_psa_is_recovered():
    truth, y, var = [0.5, 0.025], [], 2.5
    for shock in np.random.default_rng(0).normal(size=8000) / -special.ndtri(ALPHA):
        # With no intercept VaR would sink to zero, so gains keep a scale of their own.
        y.append(shock * (var if shock < 0 else 2.5))
        var = plain.STEPS["psa"](truth, var, y[-1], None)
    fit = bv.fit(y, "psa", ALPHA, "pinball")
    assert ((fit.params - truth).abs() < 4 * fit.se).all()
    np.testing.assert_allclose(fit.params, truth, rtol=0.35)


@pytest.mark.slow
def test_threshold_garch_minimises_the_regime_normalised_loss():
    truth = [*REGIMES, 0.0, 2]
    y = bv.simulate("threshold-garch", 1000, ALPHA, params=truth)["return"].to_numpy()

    def normalised(b):
        var, down = (
            bv.fix(y, "threshold-garch", b, ALPHA).var.to_numpy(),
            np.append(np.zeros(int(b[7])), y)[:1000] <= b[6],
        )
        return sum(
            plain.check_loss(y[days], var[days], ALPHA) / days.sum() for days in (down, ~down)
        )

    fit, other = (bv.fit(y, "threshold-garch", ALPHA, normalised=n) for n in (True, False))
    assert normalised(fit.params.to_numpy()) < min(
        normalised(truth), normalised(other.params.to_numpy())
    )
    assert other.loss < fit.loss
    assert np.quantile(y, 0.25) - 1e-6 <= fit.params["threshold"] <= np.quantile(y, 0.75) + 1e-6


@pytest.mark.slow
def test_mixture_garch_settles_both_stages_and_recovers_the_path():
    days = bv.simulate("ylj-mixture", 4000, ALPHA)
    fit = bv.fit(days["return"], "mixture-garch", ALPHA)
    assert (fit.method, fit.converged) == ("two-stage", True)
    b, y, var = fit.params.to_numpy(), days["return"].to_numpy(), fit.var.to_numpy()
    sds = [plain.STEPS["ig"](c, var[1:-1], y[1:-1], None) / 1.6449 for c in (b[:3], b[3:6])]
    first, second = (
        b[6] * stats.norm.pdf(y[2:], 0, sds[0]),
        (1 - b[6]) * stats.norm.pdf(y[2:], 0, sds[1]),
    )
    assert np.mean(first / (first + second)) == pytest.approx(b[6], abs=0.003)
    assert (var / days["var"] - 1).abs().mean() < 0.08


def test_the_prefilter_and_the_rescaling(returns):
    from statsmodels.tsa.ar_model import AutoReg

    y = returns.to_numpy()
    fit = bv.fit(y, "threshold-garch", 0.01, ar=2, fit_alpha=0.05)
    weights = AutoReg(y, 2, trend="n").fit().params
    np.testing.assert_allclose(fit.params[["ar_1", "ar_2"]], weights)
    means = np.convolve(y, [0, *weights])[: len(y) + 1]
    inner = bv.fix(y - means[:-1], "threshold-garch", fit.params[:8], 0.05)
    expected = np.append(inner.var, inner.forecast()["var"]) * 2.326348 / 1.644854 - means
    np.testing.assert_allclose(np.append(fit.var, fit.forecast()["var"]), expected, rtol=1e-4)
    run = bv.backtest(np.append(y, 0.1), "threshold-garch", [0.01, 0.05], 1, ar=2, fit_alpha=0.05)
    assert run.forecasts["var"][0] == pytest.approx(expected[-1], rel=1e-4)


def test_stationarity_agrees_with_the_roots():
    weights = np.random.default_rng(2).normal(0, 0.6, (3, 300))
    expected = [np.abs(np.roots([1, *-w])).max() < 1 for w in weights.T]
    np.testing.assert_array_equal(stationary(list(weights)), expected)


@pytest.mark.parametrize(
    ("step", "units", "words"),
    [
        (lambda b, var, ret: b.level + 0.5 * var, {}, "does not scale"),
        (lambda b, var, ret: b.level if ret > 0 else var, {"level": 1}, "jnp.where"),
        (lambda b, var, ret: b.levle + var, {"level": 1}, "levle"),
    ],
)
def test_a_users_model_is_checked(step, units, words):
    with pytest.raises(bv.InputError, match=words):
        bv.define_model("mine", step, {"level": (1, 1)}, units=units)
