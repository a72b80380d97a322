"""Importance weights: their effective size and tail, the next temperature, and resampling."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.models.base import Array

# The step is sought between exp(-24) and 1 of what remains, to about 1%.
LOG_SMALLEST_STEP, BISECTIONS = -24.0, 11


def normalise(log_weights: Array) -> Array:
    weights = jnp.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def relative_ess(log_weights: Array) -> Array:
    """The effective sample size over the number of particles; zero if none is alive."""
    weights = jnp.exp(log_weights - log_weights.max())
    share = weights.sum() ** 2 / jnp.sum(weights**2) / len(weights)
    return jnp.where(jnp.isnan(share), 0, share)


def difference(new: Array, old: Array) -> Array:
    """`new - old` for log densities, where a draw that either rejects stays rejected."""
    return jnp.where(jnp.isfinite(new) & jnp.isfinite(old), new - old, -jnp.inf)


def reweighted(log_weights: Array, new: Array, old: Array) -> Array:
    """The log weights of the same particles, once their log density has gone from old to new."""
    gain = difference(new, old)
    return log_weights + (gain - gain.max())


def next_temperature(log_weights: Array, gain: Array, remaining: Array, keep: Array) -> Array:
    """The largest step up to `remaining` at which the effective share is still `keep`.

    A step multiplies `gain`, each particle's new log density less its old, and adds it to the
    `log_weights`. Rejected draws are lost at any step, so `keep` is a share of those that survive.
    """
    survivors = jnp.where(jnp.isfinite(gain), log_weights, -jnp.inf)
    wanted = keep * relative_ess(survivors) / relative_ess(log_weights)

    def halve(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) / 2
        safe = relative_ess(log_weights + remaining * jnp.exp(middle) * gain) >= wanted
        return jnp.where(safe, middle, low), jnp.where(safe, high, middle)

    # The upper bound lies above zero so that the whole of what remains can be chosen.
    bounds = (jnp.full_like(remaining, LOG_SMALLEST_STEP), jnp.ones_like(remaining))
    low, _ = lax.fori_loop(0, BISECTIONS, halve, bounds)
    return remaining * jnp.exp(jnp.minimum(low, 0))


def pareto_k(weights: Array) -> Array:
    """The shape of a generalised Pareto distribution fitted to the largest weights.

    The tail's length and the estimator, Zhang and Stephens's (2009) with a weak prior, are those
    of Pareto smoothed importance sampling (Vehtari et al., 2024).
    """
    count = int(np.ceil(min(len(weights) / 5, 3 * len(weights) ** 0.5)))
    # Slices of these would make XLA sort all the weights, so masks and reductions stand in.
    largest = lax.top_k(weights, count + 1)[0]
    excess = largest - largest.min()
    quartile = jnp.where(np.arange(count + 1) == count - int(count / 4 + 0.5), excess, 0).sum()
    points = 30 + int(count**0.5)
    grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))).astype(np.float32)
    rates = 1 / excess.max() + grid / (3 * quartile)
    shapes = jnp.log1p(-rates[:, None] * excess[None]).sum(axis=1) / count
    rate = jnp.sum(rates * normalise(count * (jnp.log(-rates / shapes) - shapes)))
    return (jnp.log1p(-rate * excess).sum() + 5) / (count + 10)


def systematic(weights: Array, uniform: Array, count: int) -> Array:
    """Indices of a systematic resample of `count`. Copies of one particle stay side by side."""
    edges = jnp.cumsum(weights)
    # Particle i's copies end at position ends[i]; counting the ends passed gives each index.
    ends = jnp.floor(edges / edges[-1] * count + uniform).astype(jnp.int32)
    passed = jnp.cumsum(jnp.zeros(count, jnp.int32).at[ends].add(1, mode="drop"), dtype=jnp.int32)
    index = jnp.minimum(passed, len(weights) - 1)
    # Rounding in the running sum must never bring a rejected draw back.
    return jnp.where(weights[index] > 0, index, jnp.argmax(weights).astype(jnp.int32))
