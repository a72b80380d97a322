"""Random numbers for a population, from one counter."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesvar.models.base import Array


class RngCounter(NamedTuple):
    """A Threefry key whose second word counts the draws made.

    Threefry gives independent numbers under different keys, so counting replaces the hashing
    of `jax.random.split`, each use of which adds a fifth of a second to compilation.
    """

    key: Array  # two uint32 words

    @classmethod
    def seeded(cls, seed: int, *identity: int) -> "RngCounter":
        return cls(np.random.SeedSequence(seed, spawn_key=identity).generate_state(2))

    def next_key(self) -> tuple["RngCounter", Array]:
        key = jax.random.wrap_key_data(self.key, impl="threefry2x32")
        return self._advanced(), key

    def uniforms(self, *shape: int) -> tuple["RngCounter", Array]:
        """The next stream, and uniforms strictly between 0 and 1."""
        stream, key = self.next_key()
        return stream, jax.random.uniform(key, shape, jnp.float32, 2.0**-24, 1 - 2.0**-23)

    def few_uniforms(self, count: int) -> tuple["RngCounter", Array]:
        """`uniforms` for a handful, by MurmurHash3's mixing function, which compiles at once."""
        bits = _mixed(_mixed(self.key[0] + np.arange(count, dtype=np.uint32)) ^ _mixed(self.key[1]))
        return self._advanced(), ((bits >> 9).astype(np.float32) + 0.5) / 2**23

    def _advanced(self) -> "RngCounter":
        return RngCounter(self.key + np.array([0, 1], np.uint32))


def _mixed(bits: Array) -> Array:
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        bits = (bits ^ (bits >> shift)) * np.uint32(factor)
    return bits ^ (bits >> 16)


def normals(uniforms: Array) -> Array:
    return 2**0.5 * lax.erf_inv(2 * uniforms - 1)
