"""`caesar`: conditional autoregressive expected shortfall (Gatta, Lillo and Mazzarisi, 2024).

    VaR <- intercept + persistence VaR + slope_up y+ + slope_down y- + on_es ES
    ES <- es_intercept + es_persistence ES + es_slope_up y+ + es_slope_down y- + es_on_var VaR

with y+ = max(y, 0) and y- = max(-y, 0). An ES below VaR is raised to it. The state is VaR and
ES's excess over it, so a regressor moves both alike.
"""

from dataclasses import replace

import jax.numpy as jnp

from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.caviar.custom import define_model
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.models.base import Array, Coefficients
from bayesvar.models.extra_terms import stationary, with_regressors
from bayesvar.models.joint_es import USUAL_EXCESS

# VaR and ES move together, so the data say little of how persistence is split between them. The
# prior is centred on two recursions that do not feed each other.
PRIORS = {
    "intercept": (0.0, 0.7),
    "persistence": (0.85, 0.3),
    "slope_up": (0.1, 0.6),
    "slope_down": (0.1, 0.6),
    "on_es": (0.0, 0.1),
    "es_intercept": (0.0, 0.9),
    "es_persistence": (0.85, 0.3),
    "es_slope_up": (0.15, 0.8),
    "es_slope_down": (0.15, 0.8),
    "es_on_var": (0.0, 0.2),
}


def _step(b: Coefficients, state: tuple[Array, Array], ret: Array) -> tuple[Array, Array]:
    var, es = state[0], state[0] + state[1]
    up, down = jnp.maximum(ret, 0), jnp.maximum(-ret, 0)
    next_var = b.intercept + b.slope_up * up + b.slope_down * down
    next_var += b.persistence * var + b.on_es * es
    next_es = b.es_intercept + b.es_slope_up * up + b.es_slope_down * down
    next_es += b.es_persistence * es + b.es_on_var * var
    return next_var, jnp.maximum(next_es - next_var, 0)


def _stable(b: Coefficients) -> Array:
    """Both eigenvalues of the feedback lie in the unit circle. So does each of its weights, or
    two huge ones of opposite sign could cancel."""
    determinant = b.persistence * b.es_persistence - b.on_es * b.es_on_var
    weights = jnp.stack([b.persistence, b.es_persistence, b.on_es, b.es_on_var])
    forgets = stationary([b.persistence + b.es_persistence, -determinant])
    return forgets & (jnp.abs(weights) < 1).all(axis=0)


def caesar(regressors: int = 0) -> Forecaster:
    defined = define_model(
        "caesar",
        _step,
        PRIORS,
        units={"intercept": 1, "es_intercept": 1},
        stable=_stable,
        start=lambda b, var: (var, USUAL_EXCESS * jnp.abs(var)),
        var=lambda b, state: state[0],
        es=lambda b, state: state[0] + state[1],
    )
    assert isinstance(defined, Caviar)
    return replace(
        Caviar.of(with_regressors(defined.model, regressors)),
        title="Conditional autoregressive ES",
        equation="VaR and ES are each linear in 1, max(y, 0), max(-y, 0), V and ES",
        source="Gatta, Lillo and Mazzarisi (2024)",
    )
