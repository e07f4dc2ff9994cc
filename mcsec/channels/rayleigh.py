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
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float
from scipy.special import gammainccinv, gammaincinv

from mcsec.numerics.barriers import barrier
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.quantiles import fit_table, look_up
from mcsec.numerics.random import DIRECTIONS, LENGTHS, Draws, complex_normal
from mcsec.numerics.sobol import uniform_words
from mcsec.numerics.streams import further_vectors
from mcsec.solver.explicit.geometry import Lengths
from mcsec.steps.arrays import Links, Mask
from mcsec.steps.cell import Cell, FadingLaw, Sizes
from mcsec.steps.interfaces import Request, Source


class Rayleigh(NamedTuple):
    """The sampler, which is the tables of the three lengths."""

    tables: Float[Array | np.ndarray, "length piece power"]

    def count_faults(self, drawn: Links | Lengths, wanted: Mask) -> int:
        return 0

    @classmethod
    def of(cls, antennas: int, dtype: DTypeLike) -> "Rayleigh":
        tables = [quantile_table(shape) for shape in (1, antennas - 1, antennas)]
        return cls(np.stack(tables).astype(dtype, order="C"))

    def lengths(self, draws: Draws, wanted: Mask) -> Lengths:
        words = uniform_words(draws, draws.several_words(LENGTHS, 3), np.arange(3, dtype=np.int32))
        return Lengths(*barrier(look_up(jnp.asarray(self.tables), words)))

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
            further = further_vectors(draws, count, m, n)
            h_e = jax.tree.map(lambda *parts: jnp.concatenate(parts), h_e, further)
        return Links(h_r, barrier(h_e.map(lambda x: x.reshape(count, m, n, -1))))


@dataclass(frozen=True)
class RayleighFading(Source):
    sizes: Sizes

    @classmethod
    def for_cell(cls, cell: Cell) -> "RayleighFading":
        return cls(cell.sizes)

    @property
    def law(self) -> FadingLaw:
        return FadingLaw(self.sizes.antennas)

    def nanoseconds(self, request: Request) -> float:
        return 40 + (0 if request.lengths else 15 * self.sizes.entries)

    def sampler(self, dtype: str, batch: int) -> Rayleigh:
        return Rayleigh.of(self.sizes.antennas, dtype)


@lru_cache(maxsize=256)
def quantile_table(shape: int) -> Float[np.ndarray, "piece power"]:
    """Tabulate the square root of Gamma(shape)'s quantiles. Gamma(0) is always 0."""
    if shape == 0:
        return fit_table(np.zeros_like, np.zeros_like)
    return fit_table(
        lambda tail: np.sqrt(gammaincinv(shape, tail)),
        lambda tail: np.sqrt(gammainccinv(shape, tail)),
    )
