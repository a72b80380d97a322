"""Mixtures of Student-t distributions, fitted by EM to weighted particles, to propose from.

CAViaR posteriors are skewed, funnel-shaped and can have several modes, so one ellipse covers them
badly. Arrays here have the particles on their last axis.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.inference.rng import normals
from bayesvar.models.base import Array

# Tails heavy enough that a particle far from every component can still leave. The number is
# even, so that a chi-squared draw is the logarithm of a product of uniforms.
DEGREES = 8
# Each component's covariance is pulled toward a share of the whole population's by this many
# imaginary particles, which keeps a component with few members from collapsing.
SHRINKAGE, SHRINKAGE_SHARE = 2.0, 0.2
TINY = 1e-30  # keeps a density that underflows from becoming zero

# For Metropolis moves, on posteriors that may have several modes.
MOVE_COMPONENTS, MOVE_EM_STEPS = 6, 5
# A chain sticks where the posterior is high and the proposal is not, as in the narrow neck near
# persistence 1. So EM weights each particle by (posterior / proposal)^BOOST, up to a cap.
BOOST, LARGEST_LOG_RATIO = 0.5, 5.0

# For importance sampling. The components start as slices across the direction of most skew, cut
# at these numbers of standard deviations.
SLICE_EDGES, IMPORTANCE_EM_STEPS = (-np.inf, -0.4, 0.7, np.inf), 3
# A defensive component (Hesterberg, 1995) with this share, and this many times the population's
# width, bounds the weights where the others have missed a tail.
DEFENSIVE_SHARE, DEFENSIVE_WIDTH = 0.1, 1.7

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
        components, size = self.means.shape
        chi_squared = -2 * jnp.log(math.prod(uniforms[size:-1]))
        noise = normals(uniforms[:size]) * lax.rsqrt(chi_squared / DEGREES)[None]
        every = self.means[:, :, None] + _einsum("kij,jn->kin", self.roots, noise)
        result, edge = every[0], 0
        for k in range(1, components):
            edge += self.shares[k - 1]
            result = jnp.where(uniforms[-1:] > edge, every[k], result)
        return result


def uniforms_needed(parameters: int) -> int:
    return parameters + DEGREES // 2 + 1


def cholesky(matrix: Array) -> tuple[Array, Array]:
    """The lower Cholesky factor and its inverse, by elimination on [matrix | I].

    For matrices this small a library call costs more, and LAPACK's makes each process load SciPy.
    """
    size = len(matrix)
    rows = np.arange(size, dtype=np.int32)[:, None]

    def eliminate(j: Array, both: Array) -> Array:
        pivot = lax.dynamic_slice_in_dim(both, j, 1, allow_negative_indices=False)
        column = lax.dynamic_slice_in_dim(both, j, 1, 1, allow_negative_indices=False)
        diagonal = lax.dynamic_slice_in_dim(pivot, j, 1, 1, allow_negative_indices=False)
        below = jnp.where(rows > j, both - column * pivot / diagonal, both)
        return jnp.where(rows == j, pivot * lax.rsqrt(diagonal), below)

    both = jnp.concatenate([matrix, np.eye(size, dtype=matrix.dtype)], axis=1)
    both = lax.fori_loop(np.int32(0), np.int32(size), eliminate, both)
    return jnp.where(rows >= rows.T, both[:, :size].T, 0), both[:, size:]


class _Whitened(NamedTuple):
    """Particles in coordinates of mean 0 and covariance I.

    The parameters are so correlated that float32 moments would lose their thin directions.
    """

    centre: Array
    root: Array
    inverse_root: Array
    particles: Array

    @classmethod
    def of(cls, params: Array, weights: Array) -> "_Whitened":
        identity = jnp.eye(len(params), dtype=params.dtype)
        centre = _einsum("in,n->i", params, weights)
        centred = params - centre[:, None]
        covariance = (centred[:, None] * centred[None] * weights[None, None]).sum(axis=2)
        root, inverse_root = cholesky(covariance * (1 + 1e-5 * identity) + 1e-14 * identity)
        return cls(centre, root, inverse_root, _einsum("ij,jn->in", inverse_root, centred))

    def maximised(self, membership: Array) -> Mixture:
        """EM's second step, given how many effective particles each one adds to each component."""
        size = len(self.centre)
        identities = jnp.broadcast_to(jnp.eye(size, dtype=membership.dtype), (1, size, size))
        # Sums along the particles are several times quicker than XLA's CPU matrix product.
        weighted = membership[:, None] * self.particles[None]
        counts = membership.sum(axis=1, keepdims=True) + 1e-3
        means = weighted.sum(axis=2) / counts
        scatter = (weighted[:, :, None] * self.particles[None, None]).sum(axis=3)
        scatter -= counts[:, :, None] * means[:, :, None] * means[:, None, :]
        scatter += SHRINKAGE * SHRINKAGE_SHARE * identities
        roots, inverses = jax.vmap(cholesky)(scatter / (counts[:, :, None] + SHRINKAGE))
        return Mixture(counts[:, 0] / counts.sum(), means, roots, inverses)

    def restored(self, mixture: Mixture) -> Mixture:
        """A mixture of these coordinates in the original ones."""
        return Mixture(
            mixture.shares,
            self.centre[None] + _einsum("ij,kj->ki", self.root, mixture.means),
            _einsum("ij,kjl->kil", self.root, mixture.roots),
            _einsum("kij,jl->kil", mixture.inverse_roots, self.inverse_root),
        )


def _effective(weights: Array) -> Array:
    """Weights that sum to their effective number."""
    return weights * (weights.sum() / jnp.sum(weights**2))


def fit_for_moves(params: Array, weights: Array, log_density: Array, seeds: Array) -> Mixture:
    """Fit to (parameter, particle) `params` whose `weights` sum to 1.

    `log_density` is their target's, and `seeds` numbers the particles that the components start on.
    """
    white, size = _Whitened.of(params, weights), len(params)

    def improve(_: int, mixture: Mixture) -> Mixture:
        parts = mixture.peaks()[:, None] * (mixture.kernels(white.particles) + TINY)
        density = parts.sum(axis=0)
        lack = jnp.where(weights > 0, log_density - jnp.log(density), 0)
        lack = lack - _einsum("n,n->", lack, weights)
        members = _effective(weights * jnp.exp(BOOST * jnp.minimum(lack, LARGEST_LOG_RATIO)))
        return white.maximised(parts * (members / density)[None])

    equal = jnp.full(len(seeds), 1 / len(seeds), params.dtype)
    identities = jnp.broadcast_to(jnp.eye(size, dtype=params.dtype), (len(seeds), size, size))
    first = Mixture(equal, white.particles[:, seeds].T, identities, identities)
    return white.restored(lax.fori_loop(0, MOVE_EM_STEPS, improve, first))


def fit_for_importance(params: Array, weights: Array) -> Mixture:
    """Fit to (parameter, particle) `params` whose `weights` sum to 1, and add the defence."""
    white, members = _Whitened.of(params, weights), _effective(weights)
    skew = (white.particles * (weights * (white.particles**2).sum(axis=0))[None]).sum(axis=1)
    along = _einsum("i,in->n", skew * lax.rsqrt(jnp.sum(skew**2) + TINY), white.particles)[None]
    edges = np.array(SLICE_EDGES, params.dtype)[:, None]
    slices = ((edges[:-1] < along) & (along <= edges[1:])).astype(params.dtype)

    def improve(parts: Array, _: None) -> tuple[Array, Mixture]:
        mixture = white.maximised(parts * (members / parts.sum(axis=0))[None])
        return mixture.peaks()[:, None] * (mixture.kernels(white.particles) + TINY), mixture

    _, steps = lax.scan(improve, slices, length=IMPORTANCE_EM_STEPS)
    fitted = Mixture(*(x[-1] for x in steps))
    fitted = fitted._replace(shares=fitted.shares * (1 - DEFENSIVE_SHARE))
    identity = np.eye(len(params))[None]
    defence = (
        [DEFENSIVE_SHARE],
        0 * identity[:, 0],
        identity * DEFENSIVE_WIDTH,
        identity / DEFENSIVE_WIDTH,
    )
    pairs = zip(fitted, defence, strict=True)
    return white.restored(Mixture(*(jnp.concatenate([a, np.array(b, a.dtype)]) for a, b in pairs)))
