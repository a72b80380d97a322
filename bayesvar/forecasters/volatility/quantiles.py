"""VaR and ES from a model's outputs, under the model's own distribution.

The outputs are the two that change each day (for GARCH, the mean and the volatility) and then the
coefficients, as arrays that broadcast.
"""

from collections.abc import Callable, Sequence
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy import special as jax_special

from bayesvar.engine.program import program
from bayesvar.models.base import Array, Model
from bayesvar.models.garch import DAILY_OUTPUTS
from bayesvar.models.garch_errors import HALF_LOG_TWO_PI
from bayesvar.models.smooth_mixture import SMOOTH_MIXTURE, components, shares
from bayesvar.models.student import normal_var_es, skewed_var_es, student_var_es

VarEs = tuple[np.ndarray, np.ndarray]
TailFunction = Callable[[Sequence[Array], float], VarEs]

# For more values of nu than this, Student's VaR and ES are read from a table of this many,
# to about 1e-6. Each exact quantile is a search of its own.
TABLE_SIZE = 4096
MIXTURES_PER_CALL = 8192


def scaled(outputs: Sequence[Array], var: Array, es: Array) -> VarEs:
    """From the VaR and ES of a standardised residual to those of the return."""
    mean, volatility = outputs[:DAILY_OUTPUTS]
    return volatility * var - mean, volatility * es - mean


def normal(outputs: Sequence[Array], alpha: float) -> VarEs:
    return scaled(outputs, *normal_var_es(alpha))


def student(outputs: Sequence[Array], alpha: float) -> VarEs:
    """Student's t, scaled to a variance of 1. The last output is its degrees of freedom."""
    nu = np.where(outputs[-1] > 2, outputs[-1], np.nan)
    if nu.size <= TABLE_SIZE:
        var, es = student_var_es(nu.astype(float), alpha)
    else:
        position = np.nan_to_num(2 / nu) * TABLE_SIZE
        below = np.minimum(position.astype(int), TABLE_SIZE - 1)
        share = position - below
        var, es = (x[below] + share * np.diff(x)[below] for x in _student_table(alpha))
    shrink = np.sqrt(1 - 2 / nu)
    return scaled(outputs, shrink * var, shrink * es)


@cache
def _student_table(alpha: float) -> VarEs:
    """Evenly spaced in 1 / nu, from the normal distribution to nu = 2."""
    return student_var_es(2 / np.linspace(1e-9, 1, TABLE_SIZE + 1), alpha)


def skewed(outputs: Sequence[Array], alpha: float) -> VarEs:
    """Hansen's skewed t. The last outputs are its degrees of freedom and its skew."""
    nu, skew = outputs[-2:]
    # A backtest's particles keep their values for many days, and each quantile is a search.
    pairs = np.where((nu > 2) & (np.abs(skew) < 1), nu + 1j * skew, np.nan).astype(complex)
    distinct, which = np.unique(pairs.ravel(), return_inverse=True)
    var, es = skewed_var_es(distinct.real, distinct.imag, alpha)
    return scaled(outputs, var[which].reshape(pairs.shape), es[which].reshape(pairs.shape))


def mixture(outputs: Sequence[Array], alpha: float) -> VarEs:
    rows = np.stack(np.broadcast_arrays(*outputs))
    flat = rows.reshape(len(rows), -1)
    count = flat.shape[1]
    flat = np.pad(flat, ((0, 0), (0, -count % MIXTURES_PER_CALL)), "edge")
    blocks = np.split(flat, flat.shape[1] // MIXTURES_PER_CALL, axis=1)
    parts = [_mixture(SMOOTH_MIXTURE, block, flat.dtype.type(alpha)) for block in blocks]
    var, es = np.concatenate(parts, axis=1)[:, :count].reshape(2, *rows.shape[1:])
    return var, es


@program
def _mixture(model: Model, outputs: Array, alpha: Array) -> Array:
    """By bisection: the quantile lies between the least and the greatest component's."""
    weights = jnp.stack(shares(*outputs[:DAILY_OUTPUTS]))
    mean, sd = map(jnp.stack, zip(*components(model.named(outputs[DAILY_OUTPUTS:])), strict=True))

    def below(point: Array) -> Array:
        return weights * lax.erfc((mean - point[None]) / (sd * 2**0.5)) / 2

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, width = bracket[0], bracket[1] / 2
        return jnp.where(sum(below(low + width)) < alpha, low + width, low), width

    own = mean + sd * jax_special.ndtri(alpha)
    bracket = own.min(axis=0), jnp.ptp(own, axis=0)
    quantile, _ = lax.fori_loop(0, jnp.finfo(alpha.dtype).nmant, halve, bracket)
    density = jnp.exp(-(((quantile[None] - mean) / sd) ** 2) / 2 - HALF_LOG_TWO_PI)
    es = sum(weights * sd * density - mean * below(quantile)) / alpha
    valid = ((weights >= 0) & (sd > 0)).all(axis=0)
    return jnp.where(valid[None], jnp.stack([-quantile, es]), jnp.nan)
