"""A user's model can say what a built-in one can, and no units matter to it."""

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesvar as bv
from bayesvar.forecasters.base import Sample, Settings
from bayesvar.forecasters.registry import get_forecaster
from tests import plain

ALPHA = 0.05
PRIORS = {"intercept": (0.0, 0.7), "persistence": (0.8, 0.3), "slope": (0.3, 0.6)}


def forgets(b):
    return jnp.abs(b.persistence) < 1


def as_es(extra=1.0):
    def step(b, var, ret):
        slope = jnp.where(ret > 0, b.slope_up, b.slope_down)
        return b.intercept + slope * jnp.abs(ret) + b.persistence * var

    priors = {p.name: (p.mean, p.weak_sd or p.sd) for p in get_forecaster("as-es").model.parameters}
    return bv.define_model(
        "own-es",
        step,
        priors,
        units={"intercept": 1},
        stable=forgets,
        es=lambda b, var: var * (extra + jnp.exp(b.es_log_excess)),
    )


def realised(units, **options):
    def step(b, var, ret, x):
        return b.intercept + b.persistence * var + b.slope * x

    units = dict.fromkeys(units, 1)
    return bv.define_model("own", step, PRIORS, units=units, stable=forgets, exog=True, **options)


def in_logs(**options):
    return bv.define_model(
        "own",
        lambda b, log_var, ret, x: b.intercept + b.persistence * log_var + b.slope * jnp.log(x),
        PRIORS | {"slope": (0.15, 0.3)},
        stable=forgets,
        exog=True,
        start=lambda b, var: jnp.log(var),
        var=lambda b, log_var: jnp.exp(log_var),
        **options,
    )


@pytest.fixture(scope="module")
def volatility(returns):
    return (returns**2).ewm(span=5).mean() ** 0.5


def standardised(model, y, x):
    sample = Sample(y.to_numpy(), x.to_numpy())
    return model.problem(sample, sample, ALPHA, Settings())


def test_as_es_has_the_built_in_ones_outputs_and_density(returns):
    own, built_in = bv.functions(as_es()), bv.functions("as-es")
    points = [[0.1, 0.9, 0.05, 0.3, -1.0], [0.2, 0.8, 0.1, 0.35, -1.4]]
    assert_allclose(*(f.outputs(points[0], returns, ALPHA) for f in (own, built_in)), 1e-6)
    steps = [
        np.diff([f.log_density(b, returns, ALPHA, 0.2) for b in points]) for f in (own, built_in)
    ]
    assert_allclose(*steps, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["smc", "metropolis", "nuts", "pinball", "evolution"])
def test_as_es_is_fitted_as_the_built_in_one_is(returns, method):
    own, built_in = (bv.fit(returns, model, ALPHA, method) for model in (as_es(), "as-es"))
    assert_allclose(own.forecast(), built_in.forecast(), 0.02)
    assert (np.abs(own.params - built_in.params) < 0.2 * built_in.se).all()


@pytest.mark.parametrize(
    "define",
    [
        lambda: realised(["intercept", "slope"]),
        lambda: realised(["intercept"], exog_units=1),
        in_logs,
        lambda: in_logs(exog_units=1),
    ],
)
def test_a_fit_is_the_same_problem_in_any_units(define, returns, volatility):
    model, params = define(), np.array([0.1, 0.7, 0.25])
    usual, paths = standardised(model, returns, volatility), []
    for unit, exog_unit in [(1, 1), (0.01, 0.01), (1, 252**0.5), (0.01, 7)]:
        y, x = unit * returns, exog_unit * volatility
        problem = standardised(model, y, x)
        assert_allclose(problem.columns, usual.columns)
        assert_allclose(problem.standardised(problem.in_user_units(params)), params)
        paths.append(bv.fix(y, model, problem.in_user_units(params), ALPHA, exog=x).var / unit)
    assert_allclose(paths, [paths[0]] * 4, 1e-6)


@pytest.mark.parametrize(
    ("threshold", "exog_units"), [(lambda b, var: 20, 0), (lambda b, var: var, 1)]
)
def test_a_series_that_meets_a_threshold_keeps_its_units(
    threshold, exog_units, returns, volatility
):
    model = bv.define_model(
        "own",
        lambda b, var, ret, x: (
            b.intercept + b.persistence * var + b.slope * var * (x > threshold(b, var))
        ),
        PRIORS,
        units={"intercept": 1},
        exog=True,
        exog_units=exog_units,
    )
    problem = standardised(model, 3 * returns, 15 * volatility)
    assert_allclose(problem.columns * problem.unit**exog_units, 15 * volatility)


def test_a_recursion_in_logs_is_fitted_in_the_users_units(returns, volatility, tmp_path):
    model, y, x = in_logs(), returns / 100, 16 * volatility
    fit = bv.fit(y[:-1], model, ALPHA, "pinball", exog=x)
    b, log_var = fit.params, np.log(plain.first_var(y, ALPHA))
    for value in x[:-1]:
        log_var = b["intercept"] + b["persistence"] * log_var + b["slope"] * np.log(value)
    assert fit.forecast()["var"] == pytest.approx(np.exp(log_var), rel=1e-4)
    assert (y[:-1] < -fit.var).mean() == pytest.approx(ALPHA, abs=0.01)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(bv.load(tmp_path / "fit.nc", model=in_logs()).params, b)


def test_a_horizon_with_exog_is_refused(returns, volatility):
    fixed = bv.fix(returns, realised(["intercept", "slope"]), [0.1, 0.7, 0.4], exog=volatility)
    with pytest.raises(bv.InputError, match="horizon=1"):
        fixed.forecast(horizon=10)


def test_every_function_may_ask_for_the_level(returns):
    model = bv.define_model(
        "normal",
        lambda b, alpha, state, ret: (b.decay * state[0] + (1 - b.decay) * ret**2, alpha),
        {"decay": (0.94, 0.03)},
        start=lambda b, var, alpha: ((var / stats.norm.isf(alpha)) ** 2, alpha),
        var=lambda b, state, *, alpha: stats.norm.isf(alpha) * jnp.sqrt(state[0]),
        es=lambda b, state, alpha: (
            stats.norm.pdf(stats.norm.isf(alpha)) / state[1] * state[0] ** 0.5
        ),
    )
    model = cloudpickle.loads(cloudpickle.dumps(model))  # as it reaches a worker
    for alpha in (0.01, 0.1):
        own, built_in = bv.fix(returns, model, [0.94], alpha), bv.fit(returns, "riskmetrics", alpha)
        assert_allclose(own.forecast(), built_in.forecast(), 1e-6)


def test_the_extra_density_is_added_whole_whatever_the_power(returns, volatility):
    def measured(b, log_var, ret, x):
        return -((jnp.log(x) - log_var - b.offset) ** 2) / 2

    def define(**extra):
        return bv.define_model(
            "own",
            lambda b, log_var, ret, x: b.intercept + b.persistence * log_var + b.slope * jnp.log(x),
            PRIORS | {"offset": (0, 1e3)},
            exog=True,
            start=lambda b, var: jnp.log(var),
            var=lambda b, log_var: jnp.exp(log_var),
            **extra,
        )

    f = bv.functions(define(extra_log_density=measured))
    low, high = [0.15, 0.7, 0.25, -0.6], [0.15, 0.7, 0.25, -0.4]
    errors = np.log(volatility / f.path(low, returns, ALPHA, exog=volatility)[:-1])
    expected = (np.sum((errors + 0.6) ** 2) - np.sum((errors + 0.4) ** 2)) / 2
    for power in (1.0, 0.1):
        one, other = (f.log_density(b, returns, ALPHA, power, exog=volatility) for b in (low, high))
        assert other - one == pytest.approx(expected, abs=0.01)


@pytest.mark.slow
def test_a_users_model_joins_an_ensemble_that_is_saved_and_goes_on(returns, tmp_path):
    own = as_es()
    fit = bv.fit(returns[:-1], "ensemble", ALPHA, members=[own, "hs"], caution=0)
    alone = [bv.fit(returns[:-1], model, ALPHA).forecast()["var"] for model in (own, "hs")]
    assert fit.forecast()["var"] == pytest.approx(np.mean(alone))
    fit.save(tmp_path / "fit.nc")
    loaded = bv.load(tmp_path / "fit.nc", model=own)
    pd.testing.assert_series_equal(*(x.update(returns[-1:]).forecast() for x in (fit, loaded)))
    for given, words in [(None, "Define it again"), (as_es(extra=1.1), "is not the own-es")]:
        with pytest.raises(bv.InputError, match=words):
            bv.load(tmp_path / "fit.nc", model=given)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": lambda b, var: (var, var)}, "needs start= and var="),
        ({"start": lambda b, var: var + 1}, "does not scale"),
        ({"es": lambda b, var: var + b.slope}, "does not scale"),
        ({"es": 1.3}, "must be a function"),
        ({"exog_units": 1}, "with exog=True"),
        ({"extra_log_density": lambda b, var, ret: -((ret - var) ** 2)}, "does not scale"),
    ],
)
def test_a_wrong_definition_is_refused(options, words):
    def step(b, var, ret):
        return b.intercept + b.persistence * var + b.slope * abs(ret)

    with pytest.raises(bv.InputError, match=words):
        bv.define_model("own", step, PRIORS, units={"intercept": 1}, **options)
