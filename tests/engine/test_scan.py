import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayesvar as bv
from bayesvar.engine.program import program
from bayesvar.engine.scan import pad, path
from bayesvar.engine.threads import in_parallel
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.inference.posterior import Target, evaluate
from bayesvar.models.base import Day
from tests import plain

pytestmark = pytest.mark.versions
compiled = program(evaluate)
DRAWS = 16


def get_model(name):
    return get_forecaster(name).model


def target(y, start=0, stop=None, alpha=0.05, flat=True):
    stop = len(y) if stop is None else stop
    first = plain.first_var(y[start:stop], alpha)
    return Target.of(start=start, stop=stop, first=first, alpha=alpha, power=1, scale=1, flat=flat)


def nearby(name, spread=0.01):
    centre = np.array(plain.PARAMS[name])[:, None]
    noise = np.random.default_rng(0).normal(size=(len(centre), DRAWS))
    return (centre + spread * noise).astype(np.float32)


@pytest.mark.parametrize("name", plain.STEPS)
def test_loss_and_last_state_agree_with_a_plain_loop(name):
    y, x = np.random.default_rng(1).standard_t(5, (2, 900))
    model, params = get_model(name), nearby(name)
    # Bounds on and off the edges of a loop trip and of a block.
    for start, stop in [(0, 900), (0, 512), (3, 260), (100, 105), (7, 8)]:
        result = compiled(model, params, pad(y, x), target(y, start, stop))
        var = plain.var_path(name, params.astype(float), y[start:stop], 0.05, x[start:stop])
        np.testing.assert_allclose(
            result.loss, plain.check_loss(y[start:stop], var, 0.05), 2e-5, 1e-6
        )
        np.testing.assert_allclose(model.var(None, result.state), var[-1], 2e-5)


@pytest.mark.parametrize("name", ["as", "tcav", "tig"])
@pytest.mark.parametrize("alpha", [0.01, 0.05])
def test_float32_keeps_log_posterior_differences_at_25000_days(name, alpha):
    y = bv.simulate("gcc", 25_000)["return"].to_numpy()
    y, params = y / y.std(), nearby(name, 0.001)
    result = compiled(get_model(name), params, pad(y, y), target(y, alpha=alpha))
    loss = plain.check_loss(y, plain.var_path(name, params.astype(float), y, alpha), alpha)
    error = result.log_density + len(y) * np.log(loss)
    assert np.ptp(error) < 0.05 < np.ptp(result.log_density)


@pytest.mark.parametrize(
    ("name", "bad"), [("sav", [0.1, 3.0, 0.2]), ("sav", [0.1, -3.0, 0.2]), ("ig", [-5.0, 0.5, 0.1])]
)
def test_an_explosive_or_negative_variance_draw_is_rejected_alone(name, bad):
    y = np.random.default_rng(2).normal(size=900)
    params = nearby(name)
    before = compiled(get_model(name), params, pad(y, y), target(y)).log_density
    params[:, 3] = bad
    after = compiled(get_model(name), params, pad(y, y), target(y)).log_density
    assert after[3] == -np.inf
    np.testing.assert_array_equal(np.delete(after, 3), np.delete(before, 3))


def test_only_the_weak_prior_rejects_a_path_that_crosses_zero():
    y, params = np.random.default_rng(3).normal(size=900), nearby("sav")
    params[:, 0] = [0.5, 0.5, -0.5]
    weak, flat = (
        compiled(get_model("sav"), params, pad(y, y), target(y, flat=f)).log_density
        for f in (False, True)
    )
    assert weak[0] == -np.inf
    assert np.isfinite(flat).all()
    assert np.isfinite(weak[1:]).all()


@pytest.mark.parametrize("name", plain.STEPS)
def test_paths_can_be_vmapped_and_differentiated(name):
    y, x = np.random.default_rng(4).normal(size=(2, 200))
    params, first = nearby(name)[:, :3].T.astype(float), plain.first_var(y, 0.05)

    def last(b):
        return path(get_model(name), b, Day(jnp.asarray(y), jnp.asarray(x)), first)[-1, 0]

    with jax.enable_x64():
        gradients = np.asarray(jax.vmap(jax.grad(last))(jnp.asarray(params)))
    for b, gradient in zip(params, gradients, strict=True):
        steps = 1e-6 * np.eye(len(b))
        up, down = (plain.var_path(name, (b + s * steps).T, y, 0.05, x)[-1] for s in (1, -1))
        np.testing.assert_allclose(gradient, (up - down) / 2e-6, 1e-5)


def test_nested_parallel_maps_keep_their_order():
    table = in_parallel(lambda i: in_parallel(lambda j: (i, j), range(3)), range(5))
    assert table == [[(i, j) for j in range(3)] for i in range(5)]
