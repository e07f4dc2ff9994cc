"""The first draws themselves: their channels, beams and rates."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from mcsec.channels.base import Source
from mcsec.engine.devices import Devices
from mcsec.engine.kernel import SAMPLE
from mcsec.engine.task import Task, sample_rates, sample_size
from mcsec.engine.tiles import Tile
from mcsec.numerics.compilation import jit_for
from mcsec.numerics.random import Draws
from mcsec.schemes.base import Sampler
from mcsec.schemes.links import Shape, Vectors
from mcsec.study.dependence import VECTORS, axes_of, dimensions_of
from mcsec.study.plan import Plan


class Kept:
    """Arrays by name: over the swept `dimensions` that each depends on, then its own `axes`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.dimensions = {"sample_rate": tuple(plan.sweeps)}
        self.dimensions |= {name: dimensions_of(plan, name) for name in VECTORS}
        self.axes = {
            name: {"draw": plan.kept} | (axes_of(plan, name) if name in VECTORS else {})
            for name in self.dimensions
        }
        self.arrays: dict[str, np.ndarray] = {}

    def fill(self, tiles: Sequence[Tile], devices: Devices) -> Iterator[None]:
        """Compute them, yielding often, so that the caller can stop."""
        plan = self._plan
        if not plan.kept:
            return
        for name, keys in self.dimensions.items():
            shape = (*(len(plan.sweeps[key]) for key in keys), *self.axes[name].values())
            self.arrays[name] = np.full(
                shape, complex(np.nan, np.nan) if name in VECTORS else np.nan
            )
        # All tiles do a range before any does the next, so that stored channels are read once.
        for first, last in _ranges(0, plan.kept, SAMPLE):
            for tile in tiles:
                for start, stop in _ranges(first, last, sample_size(tile, devices)):
                    rates = sample_rates(Task.of(plan.study, tile, start, stop), devices)
                    for cell, row in zip(tile.cells, rates, strict=True):
                        self._store("sample_rate", cell, start, row)
                    yield
                batch = min(sample_size(tile, devices), tile.source.shape.batch("cpu"))
                for start, stop in _ranges(first, last, batch):
                    self._fill_vectors(tile, start, stop, batch)
                    yield

    def _fill_vectors(self, tile: Tile, start: int, stop: int, batch: int) -> None:
        plan = self._plan
        draws = Draws(np.uint64(plan.study.seed), np.arange(start, start + batch, dtype=np.uint64))
        vectors = _vectors(tile.source.for_range(start, stop, False), tile.dtype, draws)
        h_r, h_e = (
            np.moveaxis(np.asarray(h.real + 1j * h.imag), -1, 0)[: stop - start] for h in vectors
        )
        h_e = h_e if "eavesdropper" in self.axes["h_e"] else h_e[:, 0, 0]
        cells = ((tile.setting(row), noise_std) for row, noise_std in enumerate(tile.noise_std))
        for cell, beams in zip(
            tile.cells, tile.scheme.kept_beams(vectors, draws, cells), strict=True
        ):
            gain_r, gain_e = plan.work[cell].gains
            self._store("h_r", cell, start, gain_r * h_r)
            self._store("h_e", cell, start, gain_e * h_e)
            self._store("beamformer", cell, start, beams[: stop - start])

    def _store(self, name: str, cell: int, start: int, values: np.ndarray) -> None:
        place = self._plan.place(cell)
        stored = self.arrays[name][tuple(place[key] for key in self.dimensions[name])]
        stored[start:][tuple(map(slice, values.shape))] = values


def _ranges(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    return ((at, min(at + size, stop)) for at in range(start, stop, size))


def _vectors(source: Source, dtype: str, draws: Draws) -> Vectors:
    sampler = source.sampler(dtype, len(draws.index))
    with jax.enable_x64(True):
        return jax.device_get(_compiled(source.shape, jax.tree.structure(sampler))(sampler, draws))


@lru_cache(maxsize=128)
def _compiled(shape: Shape, kind: Any) -> Callable[..., Vectors]:
    return jit_for(jax.default_backend(), partial(_draw, shape))


def _draw(shape: Shape, sampler: Sampler, draws: Draws) -> Vectors:
    return sampler.vectors(draws, shape)
