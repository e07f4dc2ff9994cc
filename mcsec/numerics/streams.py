"""The random streams beyond one pair of links, and normals for any number of antennas."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, Int

from mcsec.numerics.complexes import Split
from mcsec.numerics.random import ANTENNAS, Draws, Words, complex_normal, uniform
from mcsec.numerics.sobol import COORDINATES, SobolDraws, sobol_normals

# Each use has one stream, above those of `random.py`. Stored runs depend on these numbers.
FADING_KEYS, SCHEME_KEYS, FURTHER_ANTENNAS, ERRORS_R, ERRORS_E, RADII_R, RADII_E = (
    (5 << 13) + k for k in range(7)
)
METRIC_KEYS, PRIMARY_USERS = RADII_E + 1, RADII_E + 2

# Each entry of a channel has its own pair of Sobol coordinates, whatever the sizes, so channels
# nest as random ones do. The first pairs go to h_r and h_e, and the rest to a block of the others.
_FIRST_PAIRS = 128
_FURTHER_BLOCK = (4, 8, 8)  # An eavesdropper's antennas, eavesdroppers, transmit antennas.
_NO_PAIR = COORDINATES // 2


def grid(rows: int, columns: int) -> np.ndarray:
    """Number the places of a grid, in C order, in a way that doesn't depend on the grid's size."""
    return (np.arange(rows)[:, None] << 16 | np.arange(columns)).ravel().astype(np.uint64)


def branches(draws: Draws, use: int, numbers: np.ndarray) -> Draws:
    """Give the same draws a seed of its own for each number, along a new first axis."""
    high, low = Draws(draws.seed, jnp.asarray(numbers)).words(use)
    seeds = high.astype(jnp.uint64) << 32 | low.astype(jnp.uint64)
    return Draws(seeds[:, None], draws.index[None])


def normal_vectors(draws: Draws, use: int, numbers: np.ndarray, length: int) -> Split:
    """Draw CN(0, I) vectors of shape (number, length, draw). Longer ones begin with the shorter."""
    return Split(*complex_normal(_vector_words(draws, use, numbers, length), jnp.float64))


def _vector_words(draws: Draws, use: int, numbers: np.ndarray, length: int) -> Words:
    seeds, index = branches(draws, use, numbers)
    streams = jnp.arange(length, dtype=jnp.int32)[None, :, None]
    return Draws(seeds[:, None], index[None]).words(streams)


def first_entries(draws: Draws, first: Int[Array, ""] | int, count: int, dtype: DTypeLike) -> Split:
    """Draw CN(0, 1) for `count` of h_r[0], h_e[0], h_r[1], h_e[1], ..., from number `first`."""
    words = draws.several_words(ANTENNAS + first, count)
    if not isinstance(draws, SobolDraws):
        return Split(*complex_normal(words, dtype))
    pairs = first + jnp.arange(count, dtype=jnp.int32)
    pairs = jnp.where(pairs < _FIRST_PAIRS, pairs, _NO_PAIR)
    return Split(*sobol_normals(draws, words, pairs, dtype))


def further_vectors(draws: Draws, eavesdroppers: int, antennas: int, length: int) -> Split:
    """Draw `normal_vectors` for each antenna of each eavesdropper, but for the first of all."""
    numbers = grid(eavesdroppers, antennas)[1:]
    if not isinstance(draws, SobolDraws):
        return normal_vectors(draws, FURTHER_ANTENNAS, numbers, length)
    k, j, i = np.indices((eavesdroppers, antennas, length)).reshape(3, -1)[:, length:]
    is_inside = np.less([j, k, i], np.array(_FURTHER_BLOCK)[:, None]).all(axis=0)
    pairs = _FIRST_PAIRS + np.ravel_multi_index((j, k, i), _FURTHER_BLOCK, mode="clip")
    pairs = np.where(is_inside, pairs, _NO_PAIR).astype(np.int32)
    high, low = _vector_words(draws, FURTHER_ANTENNAS, numbers, length)
    words = high.reshape(len(pairs), -1), low.reshape(len(pairs), -1)
    entries = Split(*sobol_normals(draws, words, pairs, jnp.float64))
    return entries.map(lambda x: x.reshape(high.shape))


def uniforms(draws: Draws, use: int, numbers: np.ndarray) -> Float[Array, "number draw"]:
    return uniform(branches(draws, use, numbers).words(0), jnp.float64)
