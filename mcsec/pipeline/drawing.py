"""What a pipeline wants of its source, and how those links lie in a buffer between the two."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, ShapeDtypeStruct
from jaxtyping import Float, PyTree

from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.steps.arrays import Links, Mask
from mcsec.steps.cell import Sizes
from mcsec.steps.interfaces import Sampler


class Link(NamedTuple):
    """The name of a link, with the shape and type of one draw."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True)
class Drawing:
    """The links that a pipeline takes. Pipelines that take the same share a source's program."""

    sizes: Sizes  # With room for more eavesdroppers than a cell may have.
    further: tuple[Link, ...] = ()
    has_channels: bool = True  # If nothing reads h_r and h_e, they are zeros and cost nothing.

    @property
    def links(self) -> tuple[Link, ...]:
        return (*self._channels[: 2 * self.has_channels], *self.further)

    @property
    def _channels(self) -> tuple[Link, Link]:
        (n, count, m), dtype = self.sizes, np.dtype(complex)
        return Link("h_r", (n,), dtype), Link("h_e", (count, m, n), dtype)

    def draw(self, sampler: Sampler, draws: Draws, wanted: Mask, eavesdroppers: Array) -> Links:
        """Draw a batch, in which only the first `eavesdroppers` hear anything."""
        h_r, h_e, further = sampler.links(draws, wanted, self.sizes)
        if h_e.shape[0] > 1:
            h_e *= self.present(eavesdroppers)[:, None, None]
        links = Links(h_r, h_e, {link.name: further[link.name] for link in self.further})
        return self.unpacked(self.packed(links), len(wanted))

    def present(self, eavesdroppers: Array) -> Float[Array, "K 1"]:
        """Give 1 for each of the cell's eavesdroppers, and 0 for the room after them."""
        room = jnp.arange(self.sizes.eavesdroppers, dtype=jnp.int32)
        return (room < eavesdroppers).astype(jnp.float64)[:, None]

    def buffer(self, draws: int) -> list[PyTree[ShapeDtypeStruct]]:
        """Return the types of so many draws, once `packed`."""

        def of(link: Link) -> PyTree[ShapeDtypeStruct]:
            if link.dtype.kind != "c":
                return ShapeDtypeStruct((*link.shape, draws), link.dtype)
            return Split(*[of(link._replace(dtype=np.finfo(link.dtype).dtype))] * 2)

        return [of(link) for link in self.links]

    def packed(self, links: Links) -> list[Split | Array]:
        """List the `links`, with the real and the imaginary parts apart, as a CPU needs them."""
        further = (links.further[link.name] for link in self.further)
        channels = [links.h_r, links.h_e] * self.has_channels
        return [*channels, *(Split.of(x) if jnp.iscomplexobj(x) else x for x in further)]

    def unpacked(self, arrays: list[Split | Array], draws: int) -> Links:
        zeros = [Split(*[jnp.zeros((*link.shape, draws))] * 2) for link in self._channels]
        h_r, h_e, *further = arrays if self.has_channels else [*zeros, *arrays]
        joined = (x.joined() if isinstance(x, Split) else x for x in further)
        names = (link.name for link in self.further)
        return Links(h_r, h_e, dict(zip(names, joined, strict=True)))  # type: ignore[arg-type]
