"""`gas-1f`, `caesar` and `realised-es`, and the classical fit by the FZ0 loss."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesvar as bv
from experiments import shortfall_processes as processes
from experiments.shortfall_processes import TRUTHS
from tests import plain

ALPHA = 0.05


def measure_for(model, data):
    return data["x"] if model == "realised-es" else None


def fz0(y, outputs):
    q, e = -np.asarray(outputs)[:-1].T
    return np.mean(-1.0 * (y <= q) * (q - y) / (ALPHA * e) + q / e + np.log(-e) - 1)


@pytest.mark.parametrize("model", TRUTHS)
def test_a_path_agrees_with_a_plain_loop(model):
    data = processes.simulate(model, 600, 0)
    y, x, exog = data["return"].to_numpy(), data["x"].to_numpy(), measure_for(model, data)
    expected = processes.path(model, TRUTHS[model], y, x, ALPHA, plain.first_var(y, ALPHA))
    fixed = bv.fix(y, model, TRUTHS[model], ALPHA, exog=exog)
    assert_allclose(fixed.var, expected[:-1, 0], 1e-9)
    assert_allclose(fixed.forecast()[["var", "es"]], expected[-1], 1e-9)
    loss = bv.functions(model).loss(TRUTHS[model], y, ALPHA, exog=exog)
    assert loss / len(y) == pytest.approx(fz0(y, expected), abs=1e-5)


def test_a_measure_of_zero_is_missing_and_a_negative_one_is_refused():
    data, truth = processes.simulate("realised-es", 300, 1), TRUTHS["realised-es"]
    y, x = data["return"], data["x"].to_numpy().copy()
    x[100] = 0
    var = bv.fix(y, "realised-es", truth, ALPHA, exog=x).var
    x[100] = np.exp(processes.expected_log_measure(truth, var[100], y[100]))
    assert_allclose(bv.fix(y, "realised-es", truth, ALPHA, exog=x).var, var)
    with pytest.raises(bv.InputError, match="not its logarithm"):
        bv.fit(y, "realised-es", ALPHA, exog=np.log(x))


def test_a_regressor_moves_var_and_es_alike(returns):
    x, y = np.abs(np.sin(np.arange(len(returns)))), returns.to_numpy()
    plainly = bv.fix(y, "sav", [0.1, 0.9, 0.2, 0.05], ALPHA, exog=x, regressors=1).forecast()
    joint = bv.fix(y, "sav-es", [0.1, 0.9, 0.2, -1, 0.05], ALPHA, exog=x, regressors=1).forecast()
    assert_allclose(joint[["var", "es"]], plainly["var"] * np.array([1, 1 + np.exp(-1)]))
    uncoupled = [0.1, 0.9, 0.2, 0.2, 0, 0.3, 0.9, 0.2, 0.2, 0]
    without, with_it = (
        bv.fix(y, "caesar", [*uncoupled, slope], ALPHA, exog=x, regressors=1).forecast()
        for slope in (0, 0.05)
    )
    assert with_it["var"] == pytest.approx(plainly["var"])
    assert with_it["es"] - with_it["var"] == pytest.approx(without["es"] - without["var"])


def test_the_classical_fit_has_the_lowest_fz0_loss_that_scipy_can_find(returns):
    y, fit = returns.to_numpy(), bv.fit(returns, "sav-es", ALPHA, "pinball")

    def loss(b):
        var = plain.var_path("sav", b[:3], y, ALPHA)
        return fz0(y, np.outer(var, [1, 1 + np.exp(b[3])])) if var.min() > 0 else np.inf

    best = optimize.minimize(loss, [0.05, 0.9, 0.15, -1], method="Nelder-Mead", tol=1e-6)
    assert fit.converged
    assert loss(fit.params.to_numpy()) < best.fun + 1e-4
    assert np.isfinite(fit.se).all()


@pytest.mark.slow
def test_standard_errors_by_the_fz0_loss_match_the_spread_of_the_estimates():
    fits = [
        bv.fit(y["return"], "as-es", ALPHA, "pinball")
        for seed in range(60)
        for y in [bv.simulate("as", 5000, ALPHA, seed, params=[0.15, 0.8, 0.1, 0.4], df=6)]
    ]
    spread = np.std([fit.params for fit in fits], axis=0, ddof=1)
    assert_allclose(np.median([fit.se for fit in fits], axis=0), spread, rtol=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pinball", "smc"])
@pytest.mark.parametrize("model", TRUTHS)
def test_a_long_sample_gives_back_the_coefficients_and_the_path(model, method):
    data = processes.simulate(model, 8000, 0)
    fit = bv.fit(data["return"], model, ALPHA, method, exog=measure_for(model, data))
    assert fit.converged
    assert (np.abs(fit.params - TRUTHS[model]) < stats.norm.isf(0.0005) * fit.se).all()
    assert np.abs(fit.var / data["var"] - 1).mean() < 0.06


@pytest.mark.parametrize(
    ("model", "published", "at_published", "most"),
    [
        ("gas-1f", [0.995, 0.007, 1.164, 1.757], 0.6056, 0.606),
        (
            "caesar",
            [0.03487, 0.91323, 0.01747, 0.25645, 0, 0.22664, 0.46579, -0.15582, 0.59606, 0.49726],
            0.5640,
            0.565,
        ),
    ],
)
@pytest.mark.slow
def test_the_published_losses_are_reproduced_and_reached(
    model, published, at_published, most, market_data
):
    closes = pd.read_csv(market_data / "indices/sp500.csv", index_col=0, parse_dates=True)["close"]
    y, f = 100 * np.log(closes).diff().loc["1990":"1999"], bv.functions(model)
    assert f.loss(published, y, ALPHA) / len(y) == pytest.approx(at_published, abs=1e-4)
    assert f.loss(bv.fit(y, model, ALPHA, "pinball").params, y, ALPHA) / len(y) < most
