"""Paths of a CAViaR model that is fed its own simulated returns."""

from typing import Any

import numpy as np
from jax import lax

from bayesvar.engine.program import program
from bayesvar.engine.scan import first_state
from bayesvar.errors import InputError
from bayesvar.fitting.fit import coefficients
from bayesvar.fitting.inputs import check_exog
from bayesvar.forecasters.caviar import Caviar
from bayesvar.forecasters.registry import get_forecaster
from bayesvar.models.base import Array, Context, Day, Model, State

MAX_PASSES = 2000


def generate(
    name: Any, params: Any, alpha: float, shocks: np.ndarray, exog: Any, days: int
) -> np.ndarray:
    """Each day's VaR, when that day's return is its VaR times its shock.

    `exog` belongs to the last `days` days, and is repeated to fill the earlier ones.
    """
    forecaster = get_forecaster(name)
    if not isinstance(forecaster, Caviar):
        raise InputError(f"simulate takes CAViaR models, and {forecaster.name} is none.")
    model, series = forecaster.at(alpha), check_exog(exog, [forecaster])
    if any(len(column) != days for column in series):
        raise InputError(f"exog must have one row for each of the {days} days.")
    given = np.column_stack(series or [np.zeros(days)])[np.arange(days - len(shocks), days) % days]
    given = given[:, 0] if given.shape[1] == 1 else given
    values = coefficients(params, forecaster)
    context = Context(alpha, 1.0, (-np.inf, np.inf))
    # A step may look at earlier returns through its inputs, which must exist before it runs. So
    # the path is found by repetition: each pass gets more days right, and errors die away.
    returns = shocks
    for _ in range(MAX_PASSES):
        columns = model.columns(returns, given, context)
        var = _driven(
            model, values, Day(shocks, columns if columns.ndim == 1 else tuple(columns.T.copy()))
        )
        returns = var * shocks
        with np.errstate(all="ignore"):
            if np.allclose(model.columns(returns, given, context), columns, 1e-12, 0):
                break
    else:
        var = np.full_like(var, np.nan)
    if not (np.isfinite(var) & (var > 0)).all():
        raise InputError(
            f"With these params the VaR of {forecaster.name} explodes or falls to zero. Lower "
            "the persistence or the slopes, and keep the intercept positive."
        )
    return var


@program
def _driven(model: Model, params: Array, shocks: Day) -> Array:
    b = model.named(params)

    def one_day(state: State, shock: Day) -> tuple[State, Array]:
        var = model.var(b, state)
        return model.step(b, state, Day(var * shock.ret, shock.exog)), var

    return lax.scan(one_day, first_state(model, b, 1.0), shocks)[1]
