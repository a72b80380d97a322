"""A GARCH-type model with its own tail, as pure JAX functions."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.engine.scan import path
from bayesvar.errors import InputError
from bayesvar.forecasters.base import PureFunctions, Sample
from bayesvar.forecasters.volatility.quantiles import TailFunction, scaled
from bayesvar.forecasters.volatility.spec import VolatilitySpec
from bayesvar.inference import pure
from bayesvar.models.base import Array, Day

STEP = 1e-5  # of the central differences that give the tail's slopes


def functions_of(spec: VolatilitySpec, name: str) -> PureFunctions:
    if spec.process is None or spec.residual_tail is not None:
        raise InputError(
            f"The VaR of {name} is no function of estimated coefficients and the returns alone, "
            "so it has no pure functions. Choose a model such as garch-n or gjr-t."
        )

    @jax.jit
    def outputs(params: Array, returns: Array, alpha: Array) -> Array:
        first = jnp.mean((returns - params[0]) ** 2)  # as maximum likelihood starts
        daily = path(spec.model, params, Day(returns, jnp.zeros_like(returns)), first)
        return jnp.stack(scaled(daily.T, *_standard(spec.parametric_tail, params, alpha)), axis=1)

    def log_density(params: Array, returns: Array, alpha: Array, power: Array) -> Array:
        return pure.log_density(spec.model, params, Sample(returns, 0 * returns), alpha, power)

    return PureFunctions(outputs, log_density)


def _standard(tail: TailFunction, params: Array, alpha: Array) -> Array:
    """VaR and ES of a standardised residual, which has first derivatives in `params`.

    JAX has no quantile of Student's t, so the host works them out, with their slopes.
    """
    held = lax.stop_gradient(params)
    shape = jax.ShapeDtypeStruct((2, 1 + len(params)), params.dtype)
    found = jax.pure_callback(
        partial(_with_slopes, tail), shape, held, alpha, vmap_method="sequential"
    )
    return found[:, 0] + (found[:, 1:] * (params - held)[None]).sum(axis=1)


def _with_slopes(tail: TailFunction, params: Array, alpha: Array) -> np.ndarray:
    """Rows for VaR and ES, each with its value and then its slope in every coefficient."""
    size = len(params)
    steps = STEP * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    moved = np.asarray(params, float)[:, None] + steps
    values = np.array(tail([0 * moved[0], 1 + 0 * moved[0], *moved], float(alpha)))
    slopes = (values[:, 1 : 1 + size] - values[:, 1 + size :]) / (2 * STEP)
    return np.column_stack([values[:, 0], slopes]).astype(params.dtype)
