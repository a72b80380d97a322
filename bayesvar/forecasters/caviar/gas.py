"""`gas-1f`: the one-factor score-driven model of Patton, Ziegel and Chen (2019).

    VaR = var_level exp(k),    ES = es_level exp(k),
    k <- persistence k + slope (hit loss / (alpha ES) - 1),    from k = 0.

The term in brackets is the score of the FZ0 loss, whose mean is zero when VaR and ES are right.
"""

from dataclasses import replace

import jax.numpy as jnp

from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.caviar.custom import define_model
from bayesvar.models.base import Array, Coefficients

PRIORS = {
    "persistence": (0.98, 0.05),
    "slope": (0.005, 0.01),
    "var_level": (2.0, 1.0),
    "es_level": (2.7, 1.4),
}


def _step(b: Coefficients, k: Array, ret: Array, alpha: float) -> Array:
    loss = -ret * jnp.exp(-k)
    score = jnp.where(loss >= b.var_level, loss * (1 / (alpha * b.es_level)), 0) - 1
    return b.persistence * k + b.slope * score


def _stable(b: Coefficients) -> Array:
    return (jnp.abs(b.persistence) < 1) & (b.slope >= 0) & (b.es_level > b.var_level)


def gas_1f() -> Forecaster:
    model = define_model(
        "gas-1f",
        _step,
        PRIORS,
        units={"var_level": 1, "es_level": 1},
        stable=_stable,
        smooth=False,  # the whole later path jumps as a day becomes a hit
        start=lambda b, var: 0.0,
        var=lambda b, k: b.var_level * jnp.exp(k),
        es=lambda b, k: b.es_level * jnp.exp(k),
    )
    return replace(
        model,
        title="One-factor score-driven VaR and ES",
        equation="var_level exp(k), with k = persistence k + slope (hit loss / (alpha ES) - 1)",
        source="Patton, Ziegel and Chen (2019)",
    )
