"""The user's own channels as a source: read by the client, and sent along with each task."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, ShapeDtypeStruct, lax
from jaxtyping import Float, Shaped, UInt64

from mcsec.channels.own import ChannelPairs
from mcsec.numerics.complexes import Split
from mcsec.numerics.random import Draws
from mcsec.solver.explicit.geometry import Lengths, decompose
from mcsec.steps.arrays import Links, Mask
from mcsec.steps.cell import Sizes
from mcsec.steps.interfaces import Request, Source, Types

_PAGE_ENTRIES = 1 << 17
# What one task carries, unless a batch on every device needs more.
_TASK_LENGTHS = 1 << 18
_TASK_ENTRIES = 1 << 20


class Buffer(NamedTuple):
    """A range of draws on the device, from which each batch takes its columns."""

    first: UInt64[Array | np.ndarray, ""]  # The number of the draw in column 0.
    table: Float[Array | np.ndarray, "... draw"]  # (length, draw), or (part, 1 + K m, n, draw)
    further: Mapping[str, Shaped[Array | np.ndarray, "... draw"]]

    def lengths(self, draws: Draws, wanted: Mask) -> Lengths:
        return Lengths(*self._columns(self.table, draws))

    def links(self, draws: Draws, wanted: Mask, sizes: Sizes) -> Links:
        h = Split(*self._columns(self.table, draws))
        h_e = h[1:].map(lambda x: x.reshape(-1, sizes.eavesdropper_antennas, *x.shape[1:]))
        further = {name: self._columns(link, draws) for name, link in self.further.items()}
        return Links(h[0], h_e[: sizes.eavesdroppers], further).padded(sizes.eavesdroppers)

    def count_faults(self, drawn: Links | Lengths, wanted: Mask) -> int:
        return 0  # The files were checked when they were opened.

    def _columns(self, x: Shaped[Array | np.ndarray, "..."], draws: Draws) -> Shaped[Array, "..."]:
        offset = (draws.index[0] - self.first).astype(np.int32)
        return lax.dynamic_slice_in_dim(x, offset, len(draws.index), x.ndim - 1)


class Pages:
    """The pairs in pages of one size, each read and reduced once however many tiles use it.

    Tiles of one source advance together, so only the latest pages are kept.
    """

    def __init__(self, pairs: ChannelPairs) -> None:
        self.pairs = pairs
        self.sizes = Sizes(pairs.antennas, pairs.eavesdroppers, pairs.eavesdropper_antennas)
        self.unit = float(np.ldexp(1.0, np.frexp(pairs.largest_r)[1] - 1))
        self._size = max(1, _PAGE_ENTRIES // self.sizes.entries)
        self.vectors = lru_cache(2 * _TASK_ENTRIES // _PAGE_ENTRIES + 2)(self._read_page)
        self.lengths = lru_cache(2 * _TASK_LENGTHS // self._size + 2)(self._reduce_page)

    def source(self, sizes: Sizes) -> "OwnChannels":
        """The source of a cell, which may take only the first eavesdroppers and antennas."""
        return OwnChannels(sizes, self.sizes.entries, self, self.unit)

    def table(self, page: Callable[[int], np.ndarray], start: int, stop: int) -> np.ndarray:
        """Gather those draws from the pages of `vectors` or of `lengths`."""
        return np.concatenate(
            [
                page(number)[..., max(start - number * self._size, 0) : stop - number * self._size]
                for number in range(start // self._size, -(-stop // self._size))
            ],
            axis=-1,
        )

    def close(self) -> None:
        self.vectors.cache_clear()
        self.lengths.cache_clear()

    def _read_page(self, number: int) -> np.ndarray:
        # Every page has one shape, so that one program gives a pair the same digits in any chunk.
        start, (n, count, m) = number * self._size, self.sizes
        h_r, h_e = self.pairs.read(start, min(start + self._size, self.pairs.count))
        page = np.zeros((2, 1 + count * m, n, self._size))
        for part, take in zip(page[..., : len(h_r)], (np.real, np.imag), strict=True):
            part[0] = take(h_r).T
            part[1:] = np.moveaxis(take(h_e), 0, -1).reshape(part[1:].shape)
        page /= self.unit
        return page

    def _reduce_page(self, number: int) -> np.ndarray:
        with jax.enable_x64(True):
            return np.array(_lengths(self.vectors(number)))


@jax.jit
def _lengths(page: Float[Array, "2 link n draw"]) -> Lengths:
    return decompose(*lax.complex(page[0, :2], page[1, :2]).transpose(0, 2, 1))[0]


@dataclass(frozen=True)
class OwnChannels(Source):
    """On the client it has `pages`. On its way to a device it has its range's `buffer` instead."""

    sizes: Sizes
    entries: int  # Of one draw in the files, whose eavesdroppers all travel.
    pages: Pages | None
    unit: float = 1.0
    buffer: Buffer | None = field(default=None, compare=False)

    @property
    def link_types(self) -> Types:
        if self.buffer:
            further = self.buffer.further
            return {name: ShapeDtypeStruct(x.shape[:-1], x.dtype) for name, x in further.items()}
        assert self.pages is not None
        links = self.pages.pairs.links
        return {name: ShapeDtypeStruct(x.draw_shape, x.dtype) for name, x in links.items()}

    @property
    def absent(self) -> frozenset[str]:
        assert self.pages is not None
        return frozenset(() if self.pages.pairs.has_channels else ("h_r", "h_e"))

    def typical_entry(self) -> float:
        assert self.pages is not None
        return self.pages.pairs.rms_r / self.unit

    def nanoseconds(self, request: Request) -> float:
        return 40 if request.lengths else 5 * self.sizes.entries

    def most_draws(self, request: Request, batch: int) -> int:
        entries = self.entries + sum(self.link_types[name].size for name in request.links)
        most = _TASK_LENGTHS if request.lengths else _TASK_ENTRIES // entries
        return max(1, most // batch) * batch

    def for_range(self, start: int, stop: int, request: Request) -> "OwnChannels":
        pages = self.pages
        assert pages is not None
        if request.lengths:
            table = pages.table(pages.lengths, start, stop)
        else:
            # All the eavesdroppers, so that a sweep over how many count needs no more programs.
            count, m = pages.sizes.eavesdroppers, self.sizes.eavesdropper_antennas
            antennas = np.arange(count)[:, None] * pages.sizes.eavesdropper_antennas + np.arange(m)
            table = pages.table(pages.vectors, start, stop)[:, np.append(0, 1 + antennas)]
        links = pages.pairs.read_links(start, stop) if request.links else {}
        further = {name: np.moveaxis(links[name], 0, -1) for name in request.links}
        return replace(self, pages=None, buffer=Buffer(np.array(start, np.uint64), table, further))

    def sampler(self, dtype: str, batch: int) -> Buffer:
        assert self.buffer is not None
        first, table, further = self.buffer
        request, count = Request(table.ndim == 2, tuple(further)), table.shape[-1]
        # One size for any range, and a batch more, as a device's last batch may start anywhere.
        room = -count % self.most_draws(request, batch) + batch

        def padded(x: np.ndarray) -> np.ndarray:
            return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, room)])

        table = table.astype(dtype) if request.lengths else table
        return Buffer(first, *jax.tree.map(padded, (table, further)))
