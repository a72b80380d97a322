"""The persistence is found by what a step does, whatever its name."""

import jax.numpy as jnp
import pytest
from numpy.testing import assert_array_equal

import bayesvar as bv
from bayesvar.forecasters import caviar
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.models.persistence import persistence_rows

VARIANTS = [
    "ig(var_lags=3, return_lags=2, regressors=2)",
    "tcavx(regressors=1)",
    "tig(estimate_threshold=True)",
    "threshold-garch(normalised=False)",
    "tcav-es(form=additive)",
]
PRIORS = {"omega": (0.0, 0.7), "beta": (0.85, 0.3), "gamma": (0.3, 0.6)}


def found(forecaster):
    return [forecaster.model.names[row] for row in persistence_rows(forecaster.model)]


# In these VaR also feeds on itself by another way, or starts at a level of its own.
OTHERS = {"gas-1f": [], "caesar": ["persistence", "on_es"]}
PLAIN = [name for name in caviar.BUILDERS if "-evt" not in name and name not in OTHERS]


@pytest.mark.parametrize("name", OTHERS)
def test_models_of_several_states(name):
    assert found(get_forecaster(name)) == OTHERS[name]


@pytest.mark.parametrize("name", [*PLAIN, *VARIANTS])
def test_built_in_models_have_what_their_names_say(name):
    forecaster = get_forecaster(name)
    assert found(forecaster) == [n for n in forecaster.model.names if n.startswith("persistence")]


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (lambda b, v, y: b.omega + b.beta * (v + b.gamma * jnp.abs(y)), ["beta"]),
        (lambda b, v, y: b.omega + b.gamma * v + b.beta * jnp.abs(y), ["gamma"]),
        (lambda b, v, y: b.omega + b.beta * v + b.gamma * y**2 / v, ["beta"]),
        (lambda b, v, y: b.omega + b.beta * jnp.abs(y) + b.gamma * y, []),
        (lambda b, v, y: v + b.omega + b.beta * (b.gamma * jnp.abs(y) - v), []),
    ],
)
def test_users_models(step, expected):
    assert found(bv.define_model("own", step, PRIORS, units={"omega": 1})) == expected


def test_sav_under_other_names_is_searched_as_sav_is(returns):
    own = bv.define_model(
        "own",
        lambda b, v, y: b.omega + b.gamma * jnp.abs(y) + b.beta * v,
        dict(zip(PRIORS, (p[1:3] for p in get_forecaster("sav").model.parameters), strict=True)),
        units={"omega": 1},
        stable=lambda b: jnp.abs(b.beta) < 1,
    )
    assert_array_equal(*(bv.fit(returns, m, 0.05, "pinball").params for m in (own, "sav")))
