"""What sources hand to schemes: channels, and the gains and error radii that a cell gives them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from mcsec.numerics.compilation import batch_size
from mcsec.numerics.complexes import Split, total
from mcsec.numerics.floats import hypot
from mcsec.solver.explicit.geometry import Geometry, Lengths, Plane, decompose

# Every study key's one value, with a function loaded where one was named.
Cell = Mapping[str, Any]
# The numbers that cells differing only in power share, by name.
Setting = Mapping[str, Any]


class Shape(NamedTuple):
    """n, K and m."""

    antennas: int
    eavesdroppers: int = 1
    eavesdropper_antennas: int = 1

    @classmethod
    def of(cls, cell: Cell) -> "Shape":
        return cls(*(cell[name] for name in cls._fields))

    @property
    def listeners(self) -> int:
        """The antennas of all eavesdroppers."""
        return self.eavesdroppers * self.eavesdropper_antennas

    @property
    def entries(self) -> int:
        return self.antennas * (1 + self.listeners)

    def batch(self, platform: str) -> int:
        """Draws whose whole vectors are handled at once."""
        most = batch_size(platform)
        size = max(4, 32 << (most.bit_length() - 1) >> (self.entries - 1).bit_length())
        # As in `batch_size`, a CPU's long arrays must not all start on the same cache sets.
        return min(most, size + 64 * (platform == "cpu" and size >= 256))


class Vectors(NamedTuple):
    """A batch of channels in float64, before the gains."""

    h_r: Split  # (n, draw)
    h_e: Split  # (K, m, n, draw)

    def padded(self, eavesdroppers: int) -> "Vectors":
        room = [(0, eavesdroppers - self.h_e.shape[0]), (0, 0), (0, 0), (0, 0)]
        return Vectors(self.h_r, self.h_e.map(lambda x: jnp.pad(x, room)))

    def decomposed(self) -> tuple[Lengths, Plane]:
        """Against the first antenna of the first eavesdropper."""
        return decompose(self.h_r.joined().T, self.h_e[0, 0].joined().T)


class Estimates(NamedTuple):
    """What the transmitter knows, in units of the receiver's gain."""

    h_r: Split  # (n, draw)
    h_e: Split  # (K, m, n, draw)
    eps_r: Float[Array, " draw"]
    eps_e: Float[Array, "K draw"]


class Links(NamedTuple):
    """Gains and error radii, in units of the receiver's gain."""

    gain_e: Any
    fixed_r: Any
    relative_r: Any
    fixed_e: Any
    relative_e: Any

    @classmethod
    def of(cls, setting: Setting) -> "Links":
        return cls(*(setting[name] for name in cls._fields))

    def geometry(self, lengths: Lengths, hypot: Callable[[Any, Any], Any] = hypot) -> Geometry:
        """With NumPy's `hypot`, this works on the host too."""
        p, q, g = lengths.p, lengths.q, self.gain_e * lengths.g
        eps_r = self.fixed_r + self.relative_r * hypot(p, q)
        return Geometry(p, q, g, eps_r, self.fixed_e + self.relative_e * g)


class Batch(NamedTuple):
    """A batch of vectors, with what all its cells share."""

    vectors: Vectors
    present: Float[Array, "K 1"]  # 1 for an eavesdropper, and 0 for padding.
    norm_r: Float[Array, " draw"]
    norm_e: Float[Array, "K draw"]

    @classmethod
    def of(cls, vectors: Vectors, eavesdroppers: Array) -> "Batch":
        """With the eavesdroppers past that number made zero."""
        h_r, h_e = vectors
        present = (jnp.arange(h_e.shape[0], dtype=jnp.int32) < eavesdroppers).astype(jnp.float64)
        if len(present) > 1:
            h_e *= present[:, None, None, None]
        norms = total(h_r.square(), 0), total(total(h_e.square(), 2), 1)
        return cls(Vectors(h_r, h_e), present[:, None], *map(jnp.sqrt, norms))

    def estimates(self, links: Links) -> Estimates:
        return Estimates(
            self.vectors.h_r,
            self.vectors.h_e * links.gain_e,
            links.fixed_r + links.relative_r * self.norm_r,
            links.fixed_e * self.present + links.relative_e * links.gain_e * self.norm_e,
        )
