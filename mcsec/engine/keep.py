"""Computing the kept draws: their links, transmissions and quantities, one by one."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import jax
import numpy as np

from mcsec.engine.counting import SAMPLE
from mcsec.engine.task import Task, recorded, sample, sample_size
from mcsec.engine.tiles import Tile
from mcsec.numerics.complexes import Split
from mcsec.numerics.hardware import Devices
from mcsec.numerics.programs import program
from mcsec.numerics.random import Draws
from mcsec.numerics.sobol import SobolDraws
from mcsec.pipeline.base import Record
from mcsec.pipeline.vectors import primary_channels
from mcsec.steps.arrays import Links, Mask
from mcsec.steps.cell import Sizes
from mcsec.steps.interfaces import Request, Sampler, Source
from mcsec.study.kept import TRANSMISSION, kept_variables
from mcsec.study.plan import Plan
from mcsec.tuning import links_batch


class Kept:
    """The kept `arrays` by name, each laid out as `variables` says. What isn't done is NaN."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.variables = kept_variables(plan) if plan.kept else {}
        self.arrays: dict[str, np.ndarray] = {}

    def fill(self, tiles: Sequence[Tile], devices: Devices) -> Iterator[None]:
        """Compute them, yielding often, so that the caller can stop."""
        plan = self._plan
        for name, variable in self.variables.items():
            blank = complex(np.nan, np.nan) if variable.is_complex else np.nan
            self.arrays[name] = np.full(variable.shape(plan), blank)
        # All tiles do a range before any does the next, so that channel files are read once.
        for first, last in _ranges(0, plan.kept, SAMPLE):
            for tile in tiles:
                for start, stop in _ranges(first, last, sample_size(tile, devices)):
                    values = sample(Task.of(plan, tile, start, stop), devices)
                    for row, cell in enumerate(tile.cells):
                        self._store(cell, start, {f"sample_{q}": x[row] for q, x in values.items()})
                    yield
                batch = min(sample_size(tile, devices), links_batch(tile.source))
                for start, stop in _ranges(first, last, batch):
                    yield from self._fill_vectors(tile, devices, start, stop, batch)

    def _fill_vectors(
        self, tile: Tile, devices: Devices, start: int, stop: int, batch: int
    ) -> Iterator[None]:
        plan, count = self._plan, stop - start
        source = tile.source.for_range(start, stop, Request(links=tuple(tile.source.link_types)))
        kind = SobolDraws if plan.study.sampling == "sobol" else Draws
        draws = kind(np.uint64(plan.study.seed), np.arange(start, start + batch, dtype=np.uint64))
        users = max(plan.work[cell].cell.primary_users for cell in tile.cells)
        drawn = _links(source, tile.dtype, users, draws, np.arange(batch) < count, devices)
        links, h_p = jax.tree.map(lambda x: x[..., :count], drawn)
        done = set()
        for row, cell in enumerate(tile.cells):
            work, (setting, power) = plan.work[cell], tile.numbers(row)
            h_e = _joined(links.h_e) * work.gain_e
            values = {
                **links.further,
                "h_r": _joined(links.h_r) * setting.gain_r,
                "h_e": h_e[0, 0] if plan.largest.is_single else h_e,
            }
            if "primary_user" in getattr(self.variables.get("h_p"), "axes", ()):
                values.pop("h_p", None)
                if work.cell.primary_users:
                    values["h_p"] = _joined(h_p)[: work.cell.primary_users] * work.gain_p
            # A beam that doesn't depend on the power, say, is found for only one of its cells.
            places = tuple(self._place(x, cell) for x in TRANSMISSION if x in self.variables)
            if places and places not in done:
                done.add(places)
                counted = partial(self._record, tile[np.array([row])], devices, start, stop)
                record = tile.pipeline.record(links, setting, power, counted)
                values |= self._transmission(record, float(power.linear))
            self._store(cell, start, values)
            yield

    def _record(self, tile: Tile, devices: Devices, start: int, stop: int) -> Record:
        report = recorded(Task.of(self._plan, tile, start, stop), devices)
        return jax.tree.map(lambda x: x[..., : stop - start], report.record)

    def _transmission(self, record: Record, power: float) -> dict[str, np.ndarray]:
        beam = _joined(record.beam)
        values = {"beamformer": beam, "signal_power": record.signal_share * power}
        if "noise_covariance" in self.variables:
            across = np.eye(len(beam))[:, :, None] - beam[:, None] * beam.conj()
            even = across * record.noise_share / max(len(beam) - 1, 1)
            given = record.noise_covariance
            values["noise_covariance"] = (even if given is None else _joined(given)) * power
        return {name: np.asarray(x) for name, x in values.items()}

    def _place(self, name: str, cell: int) -> tuple[int, ...]:
        place = self._plan.place(cell)
        return tuple(place[key] for key in self.variables[name].sweeps)

    def _store(self, cell: int, start: int, arrays: Mapping[str, np.ndarray]) -> None:
        """Store arrays that have the draws last. A smaller one fills only its corner."""
        for name in arrays.keys() & self.variables.keys():
            values = np.moveaxis(arrays[name], -1, 0)
            room = self.arrays[name][self._place(name, cell)][start:]
            room[tuple(map(slice, values.shape))] = values


def _ranges(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    return ((at, min(at + size, stop)) for at in range(start, stop, size))


def _joined(z: Split) -> np.ndarray:
    return np.asarray(z.real + 1j * z.imag)


_Drawn = tuple[Links, Split | None]  # With the primary users' channels.


def _links(
    source: Source, dtype: str, users: int, draws: Draws, wanted: np.ndarray, devices: Devices
) -> _Drawn:
    arguments = source.sampler(dtype, len(wanted)), draws, wanted
    with jax.enable_x64(True):
        draw = program(draw_links, (source.sizes, users), arguments, devices[:1])
        return jax.device_get(draw(*arguments))


def draw_links(sizes: Sizes, users: int, sampler: Sampler, draws: Draws, wanted: Mask) -> _Drawn:
    links = sampler.links(draws, wanted, sizes)
    return links, primary_channels(links, draws, users)
