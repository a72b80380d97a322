"""`realised-es`: Realized-ES-CAViaR-M (Peiris, Wang, Gerlach and Tran, 2024), for one measure x.

With z a day's loss over its VaR, the measurement equation has normal errors u:

    log x = x_intercept + x_on_var log VaR + x_slope z + x_slope_square z^2 + u
    log VaR <- intercept + persistence log VaR + slope z + slope_square z^2 + slope_x u
    gap <- es_intercept + es_persistence gap + es_slope_x |u|,    ES = VaR + gap

A measure of zero counts as missing: that day has no measurement equation, and u is 0.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from bayesvar.errors import InputError
from bayesvar.forecasters.base import Forecaster
from bayesvar.forecasters.caviar.custom import define_model
from bayesvar.forecasters.caviar.forecaster import Caviar
from bayesvar.models.base import Array, Coefficients
from bayesvar.models.joint_es import USUAL_EXCESS

State = tuple[Array, Array]  # log VaR, and the gap from VaR to ES

# Wide enough for x to be a volatility or a variance, for which x_on_var is near 1 or 2.
PRIORS = {
    "intercept": (0.0, 0.1),
    "persistence": (0.95, 0.1),
    "slope": (0.1, 0.2),
    "slope_square": (0.05, 0.2),
    "slope_x": (0.2, 0.2),
    "es_intercept": (0.2, 0.4),
    "es_persistence": (0.5, 0.4),
    "es_slope_x": (0.1, 0.3),
    "x_intercept": (-1.0, 1.5),
    "x_on_var": (1.5, 1.0),
    "x_slope": (0.1, 0.5),
    "x_slope_square": (0.3, 0.8),
    "x_sd": (0.5, 0.4),
}


def _surprises(b: Coefficients, log_var: Array, ret: Array, x: Array) -> tuple[Array, Array]:
    """A day's z and u."""
    z = -ret * jnp.exp(-log_var)
    expected = b.x_intercept + b.x_on_var * log_var + (b.x_slope + b.x_slope_square * z) * z
    return z, jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)) - expected, 0)


def _step(b: Coefficients, state: State, ret: Array, x: Array) -> State:
    log_var, gap = state
    z, u = _surprises(b, log_var, ret, x)
    return (
        b.intercept + b.persistence * log_var + (b.slope + b.slope_square * z) * z + b.slope_x * u,
        b.es_intercept + b.es_persistence * gap + b.es_slope_x * jnp.abs(u),
    )


def _measurement(b: Coefficients, state: State, ret: Array, x: Array) -> Array:
    _, u = _surprises(b, state[0], ret, x)
    return jnp.where(x > 0, -jnp.log(b.x_sd) - (u * (1 / b.x_sd)) ** 2 / 2, 0)


def _stable(b: Coefficients) -> Array:
    # Given the data, u falls as VaR rises, and so takes its part from the persistence.
    forgets = (jnp.abs(b.persistence) < 1) & (jnp.abs(b.persistence - b.slope_x * b.x_on_var) < 1)
    gap = (b.es_intercept >= 0) & (b.es_slope_x >= 0) & (b.es_persistence >= 0)
    return forgets & gap & (b.es_persistence < 1) & (b.x_sd > 0)


def _check_measure(_: np.ndarray, x: np.ndarray) -> None:
    if (x < 0).any() or len(np.unique(x[x > 0])) < len(x) / 10:
        raise InputError(
            "realised-es takes as exog a daily realised variance or volatility, which is never "
            "negative and changes from day to day. Pass the measure itself, not its logarithm."
        )


def realised_es() -> Forecaster:
    defined = define_model(
        "realised-es",
        _step,
        PRIORS,
        units={"es_intercept": 1, "es_slope_x": 1},
        stable=_stable,
        exog=True,
        start=lambda b, var: (jnp.log(var), USUAL_EXCESS * var),
        var=lambda b, state: jnp.exp(state[0]),
        es=lambda b, state: jnp.exp(state[0]) + state[1],
        extra_log_density=_measurement,
    )
    assert isinstance(defined, Caviar)
    return replace(
        defined,
        model=replace(defined.model, data=defined.model.data._replace(check=_check_measure)),
        title="Realised ES-CAViaR",
        equation="log V follows the return and the surprise in a realised measure; ES = V + gap",
        source="Peiris, Wang, Gerlach and Tran (2024)",
    )
