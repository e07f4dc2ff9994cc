"""Turning uniform numbers into any continuous law, by a table of its inverse distribution function.

One bit picks the lower or the upper tail, and the others give that tail's probability, so both
tails keep all their digits. The probability is cut into octaves, and each octave into pieces that
have a polynomial each. The laws used here come out right to 1e-10 of their scale.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from mcsec.numerics.barriers import barrier
from mcsec.numerics.floats import from_bits, to_bits
from mcsec.numerics.random import Words, coin, uniform

OCTAVES = 64
PIECE_BITS = 4
DEGREE = 5
PIECES = OCTAVES << PIECE_BITS

Quantiles = Callable[[np.ndarray], np.ndarray]


def fit_table(lower: Quantiles, upper: Quantiles) -> Float[np.ndarray, "piece power"]:
    """Fit the values that have a given probability below them, and those that have it above."""
    octave, piece = np.divmod(np.arange(PIECES), 1 << PIECE_BITS)
    nodes = (1 + np.polynomial.chebyshev.chebpts1(DEGREE + 1)) / 2
    tail = np.ldexp(1 + (piece + nodes[:, None]) / (1 << PIECE_BITS), octave - OCTAVES - 1)
    quantiles = np.hstack([lower(tail), upper(tail)])
    return np.linalg.solve(np.vander(nodes, increasing=True), quantiles).T


def look_up(tables: Float[Array, "#row piece power"], words: Words) -> Float[Array, "row draw"]:
    """Draw from each row's table, or from one for all rows, in the tables' precision.

    The leading bits of a tail's probability pick the piece, and the others the place in it.
    """
    info = jnp.finfo(tables.dtype)
    place_bits = info.nmant - PIECE_BITS
    # In float32 the largest numbers round to 1, which is one piece too far.
    bits = to_bits(jnp.minimum(uniform(words, tables.dtype), 1 - float(info.epsneg)))
    piece = lax.shift_right_logical(bits, np.array(place_bits, bits.dtype)).astype(jnp.int32)
    piece += jnp.where(coin(words), jnp.int32(PIECES), 0)
    if len(tables) > 1:
        piece += 2 * PIECES * lax.broadcasted_iota(jnp.int32, piece.shape, 0)
    piece -= (info.maxexp - 1 - OCTAVES) << PIECE_BITS
    one = (info.maxexp - 1) << info.nmant
    place = from_bits((bits & ((1 << place_bits) - 1)) << PIECE_BITS | one) - 1
    piece, place = barrier((piece, place), fused=True)
    chosen = tables.reshape(-1, DEGREE + 1).at[piece]
    rows = barrier(chosen.get(mode="promise_in_bounds", wrap_negative_indices=False))
    value = jnp.zeros_like(place)
    for power in reversed(range(DEGREE + 1)):
        value = value * place + rows[..., power]
    return value
