"""The GPU plan gives the CPU plan's results: forced onto the CPU, and on a GPU if there is one."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.engine.associative_scan import is_affine
from bayesvar.engine.devices import GPU_PLAN, find, placed
from bayesvar.engine.program import program
from bayesvar.engine.scan import first_state, pad
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.posterior import Target, evaluate_each
from bayesvar.inference.smc.online import follow
from tests import plain

WIDE, NARROW = 4 * GPU_PLAN.narrow, 16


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


@pytest.mark.versions
@pytest.mark.parametrize(
    ("name", "affine"),
    {
        **dict.fromkeys(["as", "aav", "ig", "tcav", "tig", "as(var_lags=2)", "as-es"], True),
        **dict.fromkeys(["adaptive", "adaptive(hard=True)", "psa", "as-es(form=additive)"], False),
    }.items(),
)
def test_affine_recursions_are_recognised(name, affine):
    model = get_forecaster(name).model
    state = first_state(model, model.named(np.ones((len(model.names), 1), np.float32)), 1.0)
    columns = model.columns(np.ones(5), np.ones(5), bv.models.base.Context(0.05, 1, (-1, 1)))
    assert is_affine(model, state, pad(np.ones(5), columns)) == affine


@pytest.mark.parametrize(("draws", "days"), [(WIDE, GPU_PLAN.trip_days), (NARROW, 1024)])
def test_no_loop_takes_fewer_than_sixteen_days_a_trip(draws, days, forced):
    model, *arguments = case("tcav", draws)
    with placed(forced):
        text = jax.jit(lambda *a: evaluate_each(model, *a)).lower(*arguments).as_text()
    taken = re.findall(r"\(tensor<32768xf32>, tensor<[^>]*i32>\) -> tensor<(\d+)xf32>", text)
    assert set(map(int, taken)) == {days}
    assert days >= 16


def test_markets_and_levels_run_as_one_batch(device, on_cpu, calls):
    # The crash of 2008 makes the populations temper, each on its own days.
    markets = {name: bv.example(name).loc["2005":"2008-10"] for name in ("sp500", "nasdaq")}

    def run(device):
        return bv.backtest(markets, "as", [0.01, 0.05], 60, device=device)

    expected = on_cpu(run).forecasts
    alone = sum(called is follow for called, *_ in calls)
    calls.clear()
    found = run(device)
    assert "gpu" in found.settings["device"]
    assert (found.forecasts["status"] == "ok").all()
    # A rounding can send a sampler down another path, so they agree to Monte Carlo error.
    gaps = np.abs(found.forecasts["var"] / expected["var"] - 1)
    assert gaps.median() < 0.005
    assert gaps.max() < 0.03
    together = [rows * len(find(device).devices) for called, _, rows in calls if called is follow]
    assert together[0] >= 16  # markets, levels and populations
    assert len(together) < alone / 8


def test_maximum_likelihood_agrees(device, on_cpu, returns):
    def run(device):
        fit = bv.fit(returns, "igarch-n", device=device)
        return np.array([*fit.params, *fit.se, fit.forecast()["var"], fit.loss])

    assert_allclose(run(device), on_cpu(run), 1e-6)


def test_nuts_in_parallel_over_time_agrees(device, on_cpu, returns):
    found = bv.fit(returns, "as", 0.05, "nuts", warmup=200, draws=250, device=device)
    expected = on_cpu(lambda cpu: bv.fit(returns, "as", 0.05, device=cpu))
    assert_allclose(found.forecast()["var"], expected.forecast()["var"], 0.02)
    assert (np.abs(found.params - expected.params) < 0.4 * expected.se).all()
