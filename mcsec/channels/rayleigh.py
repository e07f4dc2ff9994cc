"""I.i.d. Rayleigh fading, drawn as three lengths, at a cost that doesn't grow with the antennas.

With n antennas, p² ~ Gamma(1), q² ~ Gamma(n - 1) and g² ~ Gamma(n), independently. Each comes
from one uniform number through a table of its inverse distribution function.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Float
from scipy.special import gammainccinv, gammaincinv

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.floats import from_bits, to_bits
from mcsec.numerics.random import DIRECTIONS, LENGTHS, Draws, Words, coin, complex_normal, uniform
from mcsec.numerics.streams import FURTHER_ANTENNAS, grid, normal_vectors
from mcsec.solver.explicit.geometry import Lengths
from mcsec.steps.arrays import Links, Mask
from mcsec.steps.cell import Cell, FadingLaw, Sizes
from mcsec.steps.interfaces import Source

# Each tail's probability is cut into octaves, and each octave into pieces with a polynomial each.
OCTAVES = 64
PIECE_BITS = 4
DEGREE = 5
PIECES = OCTAVES << PIECE_BITS


class Rayleigh(NamedTuple):
    """The sampler, which is the tables of the three lengths."""

    tables: Float[Array | np.ndarray, "length piece power"]

    def count_faults(self, drawn: Links | Lengths, wanted: Mask) -> int:
        return 0

    @classmethod
    def of(cls, antennas: int, dtype: DTypeLike) -> "Rayleigh":
        tables = [quantile_table(shape) for shape in (1, antennas - 1, antennas)]
        return cls(np.stack([table.T for table in tables]).astype(dtype, order="C"))

    def lengths(self, draws: Draws, wanted: Mask) -> Lengths:
        return Lengths(
            *barrier(_look_up(jnp.asarray(self.tables), draws.several_words(LENGTHS, 3)))
        )

    def links(self, draws: Draws, wanted: Mask, sizes: Sizes) -> Links:
        """Give those lengths uniformly random directions, then draw any further antennas."""
        n, count, m = sizes
        p, q, g = (length.astype(jnp.float64) for length in self.lengths(draws, wanted))
        w = Split(*complex_normal(draws.several_words(DIRECTIONS, 2 * n), jnp.float64))
        w_r, w_e = w[:n], w[n:]
        energy = total(w_e.square(), 0)
        energy, overlap = barrier((energy, (w_e.conj() * w_r).total(0) * (1 / energy)), fused=True)
        across = w_r - overlap[None] * w_e
        scales = (
            overlap * (p / jnp.sqrt(overlap.square() * energy)),
            q / jnp.sqrt(total(across.square(), 0)) if n > 1 else q,
            g / jnp.sqrt(energy),
        )
        along, to_q, to_g = jax.tree.map(lambda x: x[None], barrier(scales, fused=True))
        h_r, h_e = barrier((along * w_e + across * to_q, w_e * to_g), fused=True)
        h_e = h_e[None]
        if not sizes.is_single:
            further = normal_vectors(draws, FURTHER_ANTENNAS, grid(count, m)[1:], n)
            h_e = jax.tree.map(lambda *parts: jnp.concatenate(parts), h_e, further)
        return Links(h_r, barrier(h_e.map(lambda x: x.reshape(count, m, n, -1))))


@dataclass(frozen=True)
class RayleighFading(Source):
    sizes: Sizes

    @classmethod
    def for_cell(cls, cell: Cell) -> "RayleighFading | None":
        return cls(cell.sizes) if cell.law.is_iid_rayleigh else None

    @property
    def law(self) -> FadingLaw:
        return FadingLaw(self.sizes.antennas)

    def sampler(self, dtype: str, batch: int) -> Rayleigh:
        return Rayleigh.of(self.sizes.antennas, dtype)


@lru_cache(maxsize=256)
def quantile_table(shape: int) -> np.ndarray:
    """Fit polynomials to the square root of Gamma(shape)'s quantiles, good to 1e-10 relative."""
    if shape == 0:
        return np.zeros((DEGREE + 1, 2 * PIECES))
    octave, piece = np.divmod(np.arange(PIECES), 1 << PIECE_BITS)
    nodes = (1 + np.polynomial.chebyshev.chebpts1(DEGREE + 1)) / 2
    tail = np.ldexp(1 + (piece + nodes[:, None]) / (1 << PIECE_BITS), octave - OCTAVES - 1)
    quantiles = np.hstack([gammaincinv(shape, tail), gammainccinv(shape, tail)])
    return np.linalg.solve(np.vander(nodes, increasing=True), np.sqrt(quantiles))


def _look_up(
    tables: Float[Array, "length piece power"], words: Words
) -> Float[Array, "length draw"]:
    """The leading bits of a tail's probability pick the piece, and the others the place in it."""
    info = jnp.finfo(tables.dtype)
    place_bits = info.nmant - PIECE_BITS
    # In float32 the largest numbers round to 1, which is one piece too far.
    bits = to_bits(jnp.minimum(uniform(words, tables.dtype), 1 - float(info.epsneg)))
    piece = lax.shift_right_logical(bits, np.array(place_bits, bits.dtype)).astype(jnp.int32)
    piece += jnp.where(coin(words), jnp.int32(PIECES), 0)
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
