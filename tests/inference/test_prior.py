"""The weak prior: its density, the coverage that it is for, and draws from it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions, handlers
from numpyro.infer import Predictive

import bayesvar as bv
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.jeffreys import corrected_form, log_factor
from bayesvar.inference.priors import with_user_priors
from experiments.coefficients import process
from tests import plain

PRIORS = {"omega": (0.0, 0.7), "beta": (0.85, 0.3), "gamma": (0.1, 1.5)}


def own(step):
    return bv.define_model("own", step, PRIORS, units={"omega": 1}).model


def factor(model, *points):
    params = np.array(points, np.float32).T
    return np.asarray(jax.jit(partial(log_factor, model))(params, 1.0, 0.01))


@pytest.mark.parametrize(
    ("name", "size", "degree"),
    [("as-es", 4, 1), ("tig", 6, 2), ("tcavx", 6, 1), ("as(regressors=1)", 5, None)],
)
def test_the_form_of_a_recursion_is_found(name, size, degree):
    form = corrected_form(get_forecaster(name).model)
    assert (form.size, form.degree, form.long_run) == (size, degree, 0)


def test_a_step_that_is_undefined_for_some_exog_keeps_all_its_draws():
    def step(b, v, y, x):
        return jnp.sqrt(b.omega**2 + b.beta * v**2 + (b.gamma * y) ** 2 * jnp.log(x))

    model = bv.define_model("own", step, PRIORS, units={"omega": 1}, exog=True).model
    low, high = factor(model, [0.1, 0.7, 3.0], [0.1, 0.95, 3.0])
    assert -np.inf < low < high


def test_the_prior_follows_the_recursion_and_not_how_it_is_written():
    points = np.array([[0.1, 0.9, 0.25], [0.7, 0.6, 0.5], [0.02, 0.97, 0.08]])
    usual = factor(own(lambda b, v, y: b.omega + b.beta * v + b.gamma * jnp.abs(y)), *points)
    by_level = own(lambda b, v, y: (1 - b.beta) * b.omega + b.beta * v + b.gamma * jnp.abs(y))
    left = 1 - points[:, 1]
    other = factor(by_level, *np.column_stack([points[:, 0] / left, points[:, 1:]]))
    # The Jacobian from the level to the intercept, as the factor softens it near 1.
    np.testing.assert_allclose(other - usual, np.log(left + 0.0022 * 1.5**3), atol=1e-3)


def test_regimes_whose_var_has_no_finite_variance_get_no_weight():
    calm, wild = ([0.1, down, 0.1, 0.1, 0.8, 0.1] for down in (1.1, 1.19))
    assert np.isfinite(factor(get_forecaster("tcav").model, calm, wild)).tolist() == [True, False]


def test_the_interval_of_persistence_covers_where_the_normal_priors_does_not():
    methods = {"weak": {}, "normal": {"prior": "normal"}}
    found = bv.study(partial(process, "as", 0.9), "as", methods, 60, days=500)
    covers = found.summary().query("quantity == 'persistence'").set_index("method")["coverage"]
    assert covers["weak"] > 0.9 - 3 * 0.3 / 60**0.5
    assert covers["normal"] < 0.5


def test_a_users_prior_for_the_persistence_is_left_as_it_is():
    sav = get_forecaster("sav").model
    given = {name: distributions.Normal(0.5, 0.3) for name in sav.names}
    found = [corrected_form(with_user_priors(sav, {n: given[n]}, np.ones(3))) for n in sav.names]
    assert [form is None for form in found] == [False, True, False]


def test_prior_draws_through_numpyro_are_those_of_the_stated_prior():
    y = bv.simulate("sav", 200, 0.05, params=[0.1, 0.85, 0.2])["return"].to_numpy()
    model = bv.numpyro_model(y, "sav", 0.05, calibrate=False)
    drawn = Predictive(model, num_samples=1000)(jax.random.key(0))
    b = np.array([drawn[name] for name in ("intercept", "persistence", "slope")], float)
    var = plain.var_path("sav", b, y, 0.05)
    assert (np.abs(b[1]) < 1).all()
    assert (var > 0).all()
    np.testing.assert_allclose(drawn["var"], var[-1], rtol=1e-3)

    # By importance sampling from a box, with the intercept and the slope in long-run terms.
    rng = np.random.default_rng(0)
    left = 2 * np.exp(-7 * rng.random(200_000))
    level, slope = rng.uniform([[-3], [-10]], [[8], [10]], (2, len(left)))
    slope *= left**0.5
    box = np.array([level * (left + 0.02) - np.abs(y).mean() * slope, 1 - left, slope])
    log_prior = plain.weak_prior(y)(box, plain.var_path("sav", box, y, 0.05).min(axis=0))
    weights = np.exp(log_prior) * left**1.5 * (left + 0.02)
    median = np.median(b[1])
    assert weights[box[1] < median].sum() / weights.sum() == pytest.approx(0.5, abs=0.07)

    given = Predictive(handlers.condition(model, {"intercept": 0.1}), num_samples=50)
    assert given(jax.random.key(0))["persistence"].std() > 0.01
