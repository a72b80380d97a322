"""A mixture of Student-t laws fitted to weighted particles, to draw independent proposals from.

CAViaR posteriors are skewed, funnel-shaped and often have several modes, so one ellipse covers
them badly. Arrays here have the particles on their last axis.
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular

from bayesvar.inference.rng import normals
from bayesvar.models.base import Array

COMPONENTS, EM_ROUNDS = 6, 5
# Tails heavy enough that a particle far from every component can still leave. The number is
# even, so that a chi-squared draw is the logarithm of a product of uniforms.
DEGREES = 8
# Each component's covariance is pulled toward a share of the whole cloud's by this many
# imaginary particles, which keeps a component with few members from collapsing.
SHRINKAGE, SHRINKAGE_SHARE = 2.0, 0.2
# A chain sticks where the posterior is high and the proposal is not, as in the narrow neck near
# persistence 1. So EM weights each particle by (posterior / proposal)^BOOST, up to a cap.
BOOST, LARGEST_LOG_RATIO = 0.5, 5.0
TINY = 1e-30  # keeps a density that underflows from becoming zero

# A GPU would otherwise multiply float32 matrices at half precision.
_einsum = partial(jnp.einsum, precision="highest")


class Mixture(NamedTuple):
    shares: Array  # (component,)
    means: Array  # (component, parameter)
    roots: Array  # (component, parameter, parameter): Cholesky factors of the scale matrices
    inverse_roots: Array

    def kernels(self, params: Array) -> Array:
        """Each component's density relative to its peak, as (component, particle)."""
        size = len(params)
        centred = params[None] - self.means[:, :, None]
        standard = (
            sum(self.inverse_roots[:, i, j, None] * centred[:, j] for j in range(i + 1))
            for i in range(size)
        )
        return lax.rsqrt(1 + sum(row**2 for row in standard) / DEGREES) ** (DEGREES + size)

    def peaks(self) -> Array:
        """Each component's share times its density at its mean, up to a constant."""
        log_volumes = jnp.log(jnp.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return self.shares * jnp.exp(log_volumes.min() - log_volumes)

    def log_density(self, params: Array) -> Array:
        return jnp.log(_einsum("k,kn->n", self.peaks(), self.kernels(params)) + TINY)

    def draw(self, uniforms: Array) -> Array:
        """Turn (`uniforms_needed`, particle) uniforms into (parameter, particle) draws."""
        size = self.means.shape[1]
        chi_squared = -2 * jnp.log(math.prod(uniforms[size:-1]))
        noise = normals(uniforms[:size]) * lax.rsqrt(chi_squared / DEGREES)[None]
        edges = jnp.cumsum(self.shares)

        def chosen(values: Array) -> Array:
            result = values[0]
            for k in range(1, COMPONENTS):
                result = jnp.where(uniforms[-1:] > edges[k - 1], values[k], result)
            return result

        every = self.means[:, :, None] + _einsum("kij,jn->kin", self.roots, noise)
        return chosen(every)


def uniforms_needed(parameters: int) -> int:
    return parameters + DEGREES // 2 + 1


def _products(rows: Array) -> Array:
    # Particles go first here: XLA's CPU product is five times slower for the other layout.
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)


def fit_mixture(params: Array, weights: Array, log_density: Array, seeds: Array) -> Mixture:
    """Fit by a few rounds of EM from components centred on the particles numbered `seeds`."""
    size, count = params.shape
    identity = jnp.eye(size, dtype=params.dtype)
    # Whiten first: the parameters are so correlated that float32 moments would lose the thin
    # directions.
    centre = _einsum("in,n->i", params, weights)
    centred = params - centre[:, None]
    covariance = _einsum("n,nf->f", weights, _products(centred.T)).reshape(size, size)
    root = jnp.linalg.cholesky(covariance * (1 + 1e-5 * identity) + 1e-14 * identity)
    inverse_root = solve_triangular(root, identity, lower=True)
    white = _einsum("ij,jn->in", inverse_root, centred)
    features = jnp.concatenate([jnp.ones((count, 1), white.dtype), white.T, _products(white.T)], 1)
    identities = jnp.broadcast_to(identity, (COMPONENTS, size, size))

    def improve(_: int, mixture: Mixture) -> Mixture:
        peaks, kernels = mixture.peaks(), mixture.kernels(white) + TINY
        density = _einsum("k,kn->n", peaks, kernels)
        lack = jnp.where(weights > 0, log_density - jnp.log(density), 0)
        lack = lack - _einsum("n,n->", lack, weights)
        members = weights * jnp.exp(BOOST * jnp.minimum(lack, LARGEST_LOG_RATIO))
        members *= members.sum() / jnp.sum(members**2)  # now sums to their effective number
        membership = peaks[:, None] * kernels / density[None] * members[None]
        moments = _einsum("kn,nf->kf", membership, features)
        counts = moments[:, :1] + 1e-3
        means = moments[:, 1 : 1 + size] / counts
        scatter = moments[:, 1 + size :].reshape(identities.shape)
        scatter -= counts[:, :, None] * means[:, :, None] * means[:, None, :]
        scatter += SHRINKAGE * SHRINKAGE_SHARE * identities
        roots = jnp.linalg.cholesky(scatter / (counts[:, :, None] + SHRINKAGE))
        inverse_roots = solve_triangular(roots, identities, lower=True)
        return Mixture(counts[:, 0] / counts.sum(), means, roots, inverse_roots)

    equal = jnp.full(COMPONENTS, 1 / COMPONENTS, params.dtype)
    first = Mixture(equal, white[:, seeds].T, identities, identities)
    fitted = lax.fori_loop(0, EM_ROUNDS, improve, first)
    return Mixture(
        fitted.shares,
        centre[None] + _einsum("ij,kj->ki", root, fitted.means),
        _einsum("ij,kjl->kil", root, fitted.roots),
        _einsum("kij,jl->kil", fitted.inverse_roots, inverse_root),
    )
