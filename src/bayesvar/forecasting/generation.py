"""Paths of a CAViaR model that is fed its own simulated returns."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.sweep import first_state
from bayesvar.errors import InputError
from bayesvar.forecasters.caviar import Caviar
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.forecasting.fitting import coefficients
from bayesvar.forecasting.inputs import check_exog
from bayesvar.models.base import Array, Day, State


def generate(
    name: Any, params: Any, alpha: float, shocks: np.ndarray, exog: Any, days: int
) -> np.ndarray:
    """Each day's VaR, when that day's return is its VaR times its shock.

    `exog` belongs to the last `days` days, and is repeated to fill the earlier ones.
    """
    forecaster = get_forecaster(name)
    if not isinstance(forecaster, Caviar):
        raise InputError(f"simulate takes CAViaR models, and {forecaster.name} is none.")
    model, exog = forecaster.model, check_exog(exog, [forecaster])
    if exog is not None and len(exog) != days:
        raise InputError(f"exog must have one value for each of {days} days; got {len(exog)}.")
    x = (
        np.zeros(len(shocks))
        if exog is None
        else np.resize(exog.to_numpy()[::-1], len(shocks))[::-1]
    )
    with jax.enable_x64():
        b = model.named(jnp.asarray(coefficients(params, forecaster)))

        def one_day(state: State, given: tuple[Array, Array]) -> tuple[State, Array]:
            var = model.var(b, state)
            return model.step(b, state, Day(var * given[0], given[1])), var

        var = np.array(lax.scan(one_day, first_state(model, b, 1.0), (shocks, x))[1])
    if not (np.isfinite(var) & (var > 0)).all():
        raise InputError(
            f"With these params the VaR of {forecaster.name} explodes or falls to zero. Lower "
            "the persistence or the slopes, and keep the intercept positive."
        )
    return var
