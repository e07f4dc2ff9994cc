"""Random streams beyond one pair of links: JAX keys, and normals for any number of antennas."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Key

from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws, complex_normal, uniform

# Each use has one stream, above those of `random.py`. Stored runs depend on these numbers.
FADING_KEYS, SCHEME_KEYS, FURTHER_ANTENNAS, ERRORS_R, ERRORS_E, RADII_R, RADII_E = (
    (5 << 13) + k for k in range(7)
)
METRIC_KEYS, PRIMARY_USERS = RADII_E + 1, RADII_E + 2


def keys(draws: Draws, use: int) -> Key[Array, " draw"]:
    return jax.random.wrap_key_data(jnp.stack(draws.words(use), axis=-1), impl="threefry2x32")


def grid(rows: int, columns: int) -> np.ndarray:
    """A number for each place in a grid, in C order, that doesn't depend on the grid's size."""
    return (np.arange(rows)[:, None] << 16 | np.arange(columns)).ravel().astype(np.uint64)


def branches(draws: Draws, use: int, numbers: np.ndarray) -> Draws:
    """The same draws under a seed of its own for each number, along a new first axis."""
    high, low = Draws(draws.seed, jnp.asarray(numbers)).words(use)
    seeds = high.astype(jnp.uint64) << 32 | low.astype(jnp.uint64)
    return Draws(seeds[:, None], draws.index[None])


def normal_vectors(draws: Draws, use: int, numbers: np.ndarray, length: int) -> Split:
    """CN(0, I) vectors of shape (number, length, draw). Longer ones begin with the shorter."""
    seeds, index = branches(draws, use, numbers)
    streams = jnp.arange(length, dtype=jnp.int32)[None, :, None]
    return Split(*complex_normal(Draws(seeds[:, None], index[None]).words(streams), jnp.float64))


def uniforms(draws: Draws, use: int, numbers: np.ndarray) -> Float[Array, "number draw"]:
    return uniform(branches(draws, use, numbers).words(0), jnp.float64)
