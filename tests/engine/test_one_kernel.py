"""XLA aborts the process on a kernel that it cannot compile, so a failure here may end the run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from bayesvar.engine.one_kernel import LAST_TRIED, as_one_kernel
from bayesvar.engine.program import program

pytestmark = pytest.mark.versions
X, Y = np.random.default_rng(0).random((2, 400), np.float32)

STEPS = {
    "plain": (lambda x, y, z: x * y + z, True),
    "an argument that is not used": (lambda x, y, z: lax.select(x < 0, x, x) + 0 * (z > y), True),
    "an argument that XLA drops": (lambda x, y, z: jnp.where(np.ones(400, bool), x + 1, y), True),
    "a constant argument": (lambda x, y, z: x * z, True),
    "a sort": (lambda x, y, z: jnp.sort(x * y), False),
    "a scatter": (lambda x, y, z: x.at[(5 * y[:3]).astype(int)].add(1), False),
}


@pytest.mark.parametrize(("step", "whole"), STEPS.values(), ids=STEPS)
def test_a_loop_gives_the_same_result_and_is_one_kernel_if_it_can_be(step, whole):
    @program
    def looped(wrap, x, y):
        z = jnp.full_like(x, 0.5)
        return wrap(lambda: lax.fori_loop(0, 9, lambda _, x: step(x, y, z), x))

    np.testing.assert_allclose(looped(as_one_kernel, X, Y), looped(lambda f: f(), X, Y), 1e-6)
    text = next(iter(looped._executables.values())).as_text()
    assert ("inlineable" in text) == (whole and jax.__version_info__[:2] <= LAST_TRIED)
