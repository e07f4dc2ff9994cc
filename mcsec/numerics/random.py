"""Counter-based random numbers: a value is a function of the seed, the draw and a stream number.

The cipher is JAX's own Threefry-2x32, written out because on the CPU JAX runs it as a loop that
XLA can't fuse. Owning it also keeps stored results extendable under any JAX version.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, UInt32, UInt64

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import Reals, cosine_and_sinc, log2_1p

# This name is stored with every result, and must change whenever any draw of any seed would.
SAMPLER = "threefry2x32-1"
DRAW_BITS = 48  # The cipher's counter holds the draw's number in these, and the stream above them.

# These are the first streams of each use, which has room for two streams per antenna.
LENGTHS, ANTENNAS, DIRECTIONS, RARE_POINTS, RARE_ANTENNAS = (k << 13 for k in range(5))

Word = UInt32[Array, "*#draw"]
Words = tuple[Word, Word]


class Draws(NamedTuple):
    """A range of draws: the study's `seed`, and each draw's number in `index`. Both are uint64."""

    seed: Any
    index: Any

    def words(self, stream: Array | int) -> Words:
        """Return 64 random bits for each draw. Different streams give independent bits."""
        counter = self.index | (jnp.asarray(stream).astype(jnp.uint64) << DRAW_BITS)
        # With no 64-bit array in its loop, the cipher takes twice as many draws at once.
        return barrier(
            threefry(_halves(jnp.asarray(self.seed)), barrier(_halves(counter), fused=True)),
            fused=True,
        )

    def several_words(self, first_stream: Array | int, count: int) -> Words:
        """Return the `words` of `count` consecutive streams, along a new first axis."""
        streams = first_stream + jnp.arange(count, dtype=jnp.int32)
        return Draws(self.seed, self.index[None]).words(streams[:, None])


def _halves(x: UInt64[Array, "*draw"]) -> Words:
    return (x >> 32).astype(jnp.uint32), x.astype(jnp.uint32)


def threefry(key: Words, counter: Words) -> Words:
    """Encrypt a counter by Threefry-2x32 with 20 rounds.

    See Salmon and others, "Parallel random numbers: as easy as 1, 2, 3" (2011).
    """
    keys = (*key, key[0] ^ key[1] ^ jnp.uint32(0x1BD11BDA))
    a, b = counter[0] + keys[0], counter[1] + keys[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            a += b
            b = (b << turn | b >> (32 - turn)) ^ a
        a, b = a + keys[group % 3], b + keys[(group + 1) % 3] + group
    return a, b


def _number(bits: Word, dtype: DTypeLike) -> Reals:
    """Convert up to 31 bits to a float. Only the conversion of signed integers vectorises."""
    return bits.astype(jnp.int32).astype(dtype)


def uniform(words: Words, dtype: DTypeLike) -> Reals:
    """Turn 62 bits into a uniform number in (0, 1], which keeps all its digits when small."""
    high, low = words
    return (
        _number(high & 0x7FFFFFFF, dtype) + (_number(low >> 1, dtype) + 0.5) * 2.0**-31
    ) * 2.0**-31


def coin(words: Words) -> Bool[Array, "*draw"]:
    """Return a fair bit that `uniform` doesn't use."""
    return words[0] >> 31 == 1


def complex_normal(words: Words, dtype: DTypeLike) -> tuple[Reals, Reals]:
    """Turn 64 bits into the real and imaginary parts of a CN(0, 1) variable.

    This is the Box-Muller transform, with 42 bits for the radius and 22 for the phase.
    """
    high, low = words

    def fraction(high: Word, low: Word) -> Reals:
        return _number(high >> 1, dtype) + (_number(low >> 21, dtype) + 0.5) * 2.0**-11

    # -ln(1 - u) = ln(1 + u / (1 - u)). With 1 - u from the flipped bits, both tails keep digits.
    radius = jnp.sqrt(math.log(2) * log2_1p(fraction(high, low) / fraction(~high, ~low)))
    angle = (_number(low & 0x1FFFFF, dtype) + (0.5 - 2**20)) * (math.pi * 2.0**-21)
    radius = jnp.where(high & 1 == 1, radius, -radius)
    cosine, sinc = cosine_and_sinc(angle, terms=10 if radius.dtype == jnp.float64 else 7)
    return barrier((radius * cosine, radius * angle * sinc), fused=True)
