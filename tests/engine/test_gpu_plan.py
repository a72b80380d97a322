"""The GPU plan gives the CPU plan's results: forced onto the CPU, and on a GPU if there is one."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.engine.devices import find, placed
from bayesvar.engine.program import program
from bayesvar.engine.scan import pad
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.posterior import Target, evaluate_each
from bayesvar.inference.smc.importance.online import assimilate, renewed
from tests import plain

WIDE, NARROW = 256, 16


@program
def loss_and_slope(model, params, days, targets, span):
    def loss(b):
        result = evaluate_each(model, b, days, targets, span)
        return result.loss, model.var(model.named(b), result.state)

    return jax.jvp(loss, (params,), (jax.numpy.ones_like(params),))


def case(name, draws):
    """Draws near the prior's centre, each with a window of its own; the first explodes."""
    model, rng = get_forecaster(name).model, np.random.default_rng(0)
    centre = plain.PARAMS.get(name) or [0.05 + p.mean * 0.9 for p in model.parameters]
    params = np.array(centre)[:, None] + 0.003 * rng.normal(size=(len(centre), draws))
    params[:, 0] = -5
    start, stop = rng.integers(3, 40, draws), rng.integers(1000, 1300, draws)
    targets = Target.of(start=start, stop=stop, first=2, alpha=0.05, power=1, scale=1, flat=False)
    days = pad(*rng.standard_t(5, (2, 1300)))
    return model, params.astype(np.float32), days, targets, (np.int32(3), np.int32(1300))


@pytest.mark.parametrize(
    ("name", "draws"),
    [
        pytest.param("tcav", NARROW, marks=pytest.mark.versions),
        ("tcav", WIDE),
        ("ig", NARROW),
        ("sav(var_lags=2)", NARROW),
    ],
)
def test_sweeps_and_their_gradients_agree(name, draws, device, on_cpu):
    arguments = case(name, draws)
    expected = on_cpu(lambda _: loss_and_slope(*arguments))
    with placed(find(device)):
        found = loss_and_slope(*arguments)
    assert found[0][0][0] == expected[0][0][0] == np.inf
    assert np.isfinite(expected[0][0][1:]).all()
    assert_allclose(np.array(found[0])[:, 1:], np.array(expected[0])[:, 1:], 2e-5)
    assert_allclose(np.array(found[1])[:, 1:], np.array(expected[1])[:, 1:], 2e-3)


def test_markets_and_levels_run_as_one_batch(device, on_cpu, calls):
    # The crash of 2008 makes the problems draw new particles, each on its own days.
    markets = {name: bv.example(name).loc["2005":"2008-10"] for name in ("sp500", "nasdaq")}

    def run(device):
        return bv.backtest(markets, "as", [0.01, 0.05], 60, device=device)

    expected = on_cpu(run).forecasts
    calls.clear()
    found = run(device)
    assert "gpu" in found.settings["device"]
    assert (found.forecasts["status"] == "ok").all()
    # A rounding can send a sampler down another path, so they agree to Monte Carlo error.
    gaps = np.abs(found.forecasts["var"] / expected["var"] - 1)
    assert gaps.median() < 0.005
    assert gaps.max() < 0.03
    sampling = [call for call in calls if call.program in (renewed, assimilate)]
    # One call fits both markets at both levels, and one takes them through all their days.
    assert [call.rows * len(find(device).devices) for call in sampling] == [4, 4]


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"method": "pinball"}, marks=pytest.mark.slow),
        pytest.param(
            {"method": "metropolis", "warmup": 500, "draws": 2000}, marks=pytest.mark.slow
        ),
        pytest.param({"method": "nuts", "warmup": 150, "draws": 300}, marks=pytest.mark.slow),
        pytest.param({"calibrate": False}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_other_methods_run_a_study_as_one_batch(options, device, on_cpu, calls):
    def run(device):
        # Such short chains do not cross the default prior's funnel on these weak data.
        methods = {"other": options | ({"prior": "normal"} if "warmup" in options else {})}
        return bv.study("em", "sav", methods, 4, days=400, alpha=0.1, device=device).results

    expected = on_cpu(run)
    calls.clear()
    assert_allclose(run(device)["var"], expected["var"], 0.03)
    assert calls[0].rows * len(find(device).devices) >= 4


@pytest.mark.slow
def test_maximum_likelihood_agrees(device, on_cpu, returns):
    def run(device):
        fit = bv.fit(returns, "igarch-n", device=device)
        return np.array([*fit.params, *fit.se, fit.forecast()["var"], fit.loss])

    assert_allclose(run(device), on_cpu(run), 1e-6)


@pytest.mark.slow
def test_nuts_agrees(device, on_cpu, returns):
    found = bv.fit(returns, "as", 0.05, "nuts", warmup=200, draws=250, device=device)
    expected = on_cpu(lambda cpu: bv.fit(returns, "as", 0.05, device=cpu))
    assert_allclose(found.forecast()["var"], expected.forecast()["var"], 0.02)
    assert (np.abs(found.params - expected.params) < 0.4 * expected.se).all()
