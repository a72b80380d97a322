"""`functions` gives the engine's numbers, under JAX's transformations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesvar as bv
from bayesvar.forecasters.base import Sample, Settings, Windows
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.posterior import evaluate
from experiments.shortfall_processes import TRUTHS
from tests.plain import PARAMS, TWO_REGIMES

ALPHA = 0.05
# One of each way in which a recursion reads its data.
CASES = {
    "as": PARAMS["as"],
    "tcavx": TWO_REGIMES,
    "adaptive": [0.3],
    "ig(var_lags=2, return_lags=2, regressors=1)": [0.2, 0.7, 0.3, 0.1, 0.05, 0.1],
    "threshold-garch": [*TWO_REGIMES, 0.1, 2],
    "as-es(form=additive)": [*PARAMS["as"], 0.2, 0.3, 0.5],
    "gas-1f": TRUTHS["gas-1f"],
    "realised-es": TRUTHS["realised-es"],
}
GARCH = {"egarch-n": [0.02, 0.01, 0.1, -0.05, 0.97], "garch-t": [0.02, 0.02, 0.08, 0.9, 7.0]}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def y(returns):
    return returns.to_numpy()[:400]


def inputs_for(model, y):
    if not get_forecaster(model).needs_exog:
        return {}
    return {"exog": np.roll(y, 7) if model == "tcavx" else 0.3 + 0.3 * y**2}


@pytest.mark.parametrize("model", CASES | GARCH)
def test_a_jitted_path_is_that_of_fix(model, y):
    params, inputs, f = np.array((CASES | GARCH)[model]), inputs_for(model, y), bv.functions(model)
    fixed = bv.fix(y, model, params, ALPHA, **inputs)
    outputs = jax.jit(f.outputs)(params, y, ALPHA, **inputs)  # the level is traced too
    assert f.names == list(fixed.params.index)
    assert_allclose(outputs[:-1, 0], fixed.var, 1e-9)
    assert_allclose(outputs[-1], fixed.forecast()[["var", "es"]][: outputs.shape[1]], 1e-9)


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(
            model, marks=[pytest.mark.slow] * (model not in ("as", "gas-1f", "realised-es"))
        )
        for model in CASES
    ],
)
def test_the_density_is_that_of_the_samplers_sweep(model, y):
    y, params, inputs = 3 * y, np.array(CASES[model]), inputs_for(model, y)
    sample = Sample(y, inputs.get("exog", 0 * y))
    problem = get_forecaster(model).problem(sample, sample, ALPHA, Settings())
    targets = problem.targets(Windows.expanding(len(y), len(y)), 0.3, 1.0, float)
    target, days = jax.tree.map(lambda x: x[0], targets), problem.days_in(float)
    sweep = jax.jit(evaluate, static_argnums=0)(problem.model, params[:, None], days, target)
    density = jax.jit(bv.functions(model).log_density)
    found = density(problem.in_user_units(params), y, ALPHA, 0.3, **inputs)
    assert np.isfinite(found)
    assert_allclose(found, sweep.log_density[0], 1e-7)


@pytest.mark.parametrize(
    ("model", "function"),
    [
        ("as", "log_density"),
        ("realised-es", "loss"),
        ("garch-t", "loss"),
        ("egarch-n", "log_density"),
    ],
)
def test_gradients_in_the_coefficients_and_the_returns_match_differences(model, function, y):
    params, inputs = np.array((CASES | GARCH)[model]), inputs_for(model, y)

    def value(params, y):
        return getattr(bv.functions(model), function)(params, y, ALPHA, **inputs)

    slopes, value = jax.jit(jax.grad(value, (0, 1)))(params, y), jax.jit(value)
    for moved in range(2):
        step = [0 * params, 0 * y]
        step[moved] = 1e-7 * np.random.default_rng(0).normal(size=len(step[moved]))
        change = value(params + step[0], y + step[1]) - value(params - step[0], y - step[1])
        assert_allclose(change / 2, slopes[moved] @ step[moved], 1e-4)


def test_each_market_and_draw_under_vmap_gets_its_own_start_and_scale(y):
    f, markets = bv.functions("as"), np.stack([y, -2 * y[::-1]])
    draws = np.array([PARAMS["as"], [0.2, 0.8, 0.1, 0.4]])
    for function in (f.path, f.log_density):
        together = jax.vmap(function, (0, 0, None))(draws, markets, ALPHA)
        assert_allclose(
            together, [function(*pair, ALPHA) for pair in zip(draws, markets, strict=True)]
        )
    assert f.loss(draws[0], y, ALPHA) == pytest.approx(bv.fix(y, "as", draws[0], ALPHA).loss)


def test_har_is_that_of_fix_and_has_gradients_in_its_data(returns):
    f, ranges = bv.functions("har"), bv.read_ranges("example:sp500")
    params, y = np.linspace(-0.1, 0.1, len(f.names)), returns.to_numpy()
    fixed = bv.fix(returns, "har", params, ALPHA, ranges=ranges)
    assert_allclose(f.path(params, returns, ALPHA, ranges=ranges)[:-1], fixed.var, 1e-5)

    def both(y):
        return jnp.stack([f.path(params, y, ALPHA)[-1], f.log_density(params, y, ALPHA, 0.2)])

    step = 1e-6 * np.random.default_rng(0).normal(size=len(y))
    lower, middle, upper = jax.jit(jax.vmap(both))(np.stack([y - step, y, y + step]))
    assert middle[0] == pytest.approx(bv.fix(y, "har", params, ALPHA).forecast()["var"], rel=1e-5)
    assert_allclose(jax.jit(jax.jacrev(both))(y) @ step, (upper - lower) / 2, 1e-3)


def test_a_dated_exog_is_aligned_as_in_fix(returns):
    exog = bv.example("nasdaq").iloc[::2]
    params = dict(zip(bv.functions("tcavx").names[::-1], TWO_REGIMES[::-1], strict=True))
    path = bv.functions("tcavx").path(params, returns, ALPHA, exog=exog)
    assert_allclose(path[:-1], bv.fix(returns, "tcavx", params, ALPHA, exog=exog).var)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda y: bv.functions("hs"), "no pure functions"),
        (lambda y: bv.functions("gjr-fhs"), "no pure functions"),
        (lambda y: bv.functions("as").path([0.1, 0.9], y, ALPHA), "4 finite coefficients"),
        (lambda y: jax.jit(bv.functions("as").path)(jnp.ones((4, 2)), y, ALPHA), "jax.vmap"),
        (lambda y: bv.functions("as").path(PARAMS["as"], np.stack([y, y]), ALPHA), "jax.vmap"),
        (lambda y: bv.functions("as").path(PARAMS["as"], np.append(np.nan, y), ALPHA), "missing"),
        (lambda y: bv.functions("as").path(PARAMS["as"], y, 99), "alpha"),
        (lambda y: bv.functions("as").path(PARAMS["as"], y, ALPHA, exog=y), "would ignore exog"),
        (lambda y: bv.functions("tcavx").path(TWO_REGIMES, y, ALPHA), "needs an exogenous"),
        (
            lambda y: jax.jit(bv.functions("tcavx").path)(TWO_REGIMES, y, ALPHA, exog=y[1:]),
            "400 rows",
        ),
    ],
)
def test_bad_arguments_are_refused(call, words, y):
    with pytest.raises(bv.InputError, match=words):
        call(y)
