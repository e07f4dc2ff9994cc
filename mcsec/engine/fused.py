"""The paper's own case as one program, which draws three lengths, solves and tallies.

Its work on a draw is a few nanoseconds, so it can't afford to pass arrays between programs.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from mcsec.engine import counting
from mcsec.engine.counting import SAMPLE, Counts, Index
from mcsec.engine.devices import ANY_RANGE, Share, Spread
from mcsec.engine.kernel import DeviceTile, Layout, Range, Report
from mcsec.engine.tiles import Tile
from mcsec.numerics.hardware import Devices, Hardware, for_all, placed, sharding_over
from mcsec.numerics.programs import Program, program
from mcsec.pipeline.lengths import LengthsPipeline
from mcsec.solver.explicit.geometry import Lengths
from mcsec.statistics.quantity import SECRECY_RATE
from mcsec.steps.arrays import Mask, PerDraw, Power, Setting
from mcsec.steps.interfaces import Sampler
from mcsec.tuning import CELLS_IN_A_LAUNCH

Targets = Float[Array, " target"]


class Cells(NamedTuple):
    """The cells of one launch on an accelerator, each with its own setting."""

    settings: Float[Array, "cell number"]
    noise_std: Float[Array, " cell"]
    layout: Layout


def count_range(
    pipeline: LengthsPipeline,
    batch: int,
    is_sobol: bool,
    report: Report,
    draws: Range,
    sampler: Sampler,
    targets: Targets,
    tile: DeviceTile,
) -> Report:
    """On a CPU, tally a whole range, looping over batches, then settings, then powers."""
    batches = (draws.draws + batch - 1) // batch

    def count_next(done: Index, report: Report) -> Report:
        # Last batch first, so that what is left at the end is of the first.
        place = (batches - 1 - done) * batch
        lengths, wanted, report = _drawn(sampler, draws, place, batch, is_sobol, report)

        def rates(setting: Setting) -> Callable[[Power], PerDraw]:
            rate_at = pipeline.rates(lengths, setting)
            return lambda power: rate_at(power.noise_std)

        add = partial(_add, wanted, place, targets)
        return report._replace(counts=tile.each_cell(rates, add, report.counts))

    return lax.fori_loop(jnp.int32(0), batches, count_next, report)


def count_batch(
    pipeline: LengthsPipeline,
    batch: int,
    is_sobol: bool,
    held: tuple[Report, Index],
    draws: Range,
    sampler: Sampler,
    targets: Targets,
    cells: Cells,
) -> tuple[Report, Index]:
    """On an accelerator, tally the next batch in several cells side by side.

    This has no loop whose end the device must tell its host. The host queues a call for each batch,
    and the place of the next stays on the device, so nothing passes between them meanwhile.
    """
    before, place = held
    lengths, wanted, report = _drawn(sampler, draws, place, batch, is_sobol, before)

    def count_cell(counts: Counts, numbers: Array, noise_std: Array) -> Counts:
        rates = pipeline.rates(lengths, cells.layout.setting(numbers))(noise_std)
        return _add(wanted, place, targets, jnp.int32(0), rates, counts)

    counts = jax.vmap(count_cell)(report.counts, cells.settings, cells.noise_std)
    first = lax.select(place == 0, report.lengths, before.lengths)
    return report._replace(counts=counts, lengths=first), place + batch


def _drawn(
    sampler: Sampler, draws: Range, place: Index, batch: int, is_sobol: bool, report: Report
) -> tuple[Lengths, Mask, Report]:
    numbers, wanted = draws.batch(place, batch, is_sobol)
    lengths = sampler.lengths(numbers, wanted)
    faults = report.source_faults + sampler.count_faults(lengths, wanted)
    first = jnp.stack(lengths)[:, :SAMPLE]
    return lengths, wanted, report._replace(source_faults=faults, lengths=first)


def _add(
    wanted: Mask, place: Index, targets: Targets, cell: Index, rates: PerDraw, counts: Counts
) -> Counts:
    return counting.add(counts, cell, {SECRECY_RATE.name: rates}, wanted, place, targets)


class Fused:
    """Counts any range of a tile on three lengths."""

    def __init__(self, tile: Tile, targets: np.ndarray, is_sobol: bool, devices: Devices) -> None:
        hardware = Hardware.of(devices)
        self._tile, self._devices, self._is_cpu = tile, devices, hardware.is_cpu
        self._batch = batch = tile.tuning(hardware).batch
        self._static = tile.pipeline, batch, is_sobol
        targets, room = counting.device_targets(targets, tile.dtype), None if self._is_cpu else 1
        self._shared = tile.source.sampler(tile.dtype, batch), targets
        counts = counting.blank(tile.pipeline.quantities, batch, targets, room)
        if not self._is_cpu:
            counts = jax.tree.map(lambda x: np.repeat(x[None], CELLS_IN_A_LAUNCH, axis=0), counts)
        lengths = np.zeros((len(Lengths._fields), min(batch, SAMPLE)), tile.dtype)
        self._blank = Report(counts, np.zeros((), np.int32), lengths=lengths)

    def programs(self) -> Iterator[Program]:
        given, devices = (ANY_RANGE, *self._shared), self._devices
        if self._is_cpu:
            arguments: tuple[object, ...] = self._blank, *given, self._tile.on_device()
            yield program(count_range, self._static, arguments, devices, updates=True)
        else:
            arguments = (self._blank, np.int32(0)), *given, next(_launches(self._tile))
            yield program(count_batch, self._static, arguments, devices, updates=True)

    def count(
        self, programs: list[Program], spread: Spread, is_recorded: bool
    ) -> list[Share[Report]]:
        [count], devices = programs, self._devices
        if self._is_cpu:
            blank, *given = for_all((self._blank, *self._shared, self._tile.on_device()), devices)
            return spread.shares(count(blank, spread.range(), *given))
        draws = jax.device_put(spread.range(), sharding_over(devices))
        shared, found = placed(self._shared, devices), []
        for cells in placed(list(_launches(self._tile)), devices):
            held = for_all((self._blank, np.int32(0)), devices)
            for _ in range(0, spread.longest, self._batch):
                held = count(held, draws, *shared, cells)
            found.append(held[0])
        return [Share(draws, _joined(reports)) for draws, reports in spread.shares(found)]


def _launches(tile: Tile) -> Iterator[Cells]:
    """Cut a tile into launches of one size. The last is filled up with cells that count twice."""
    size = CELLS_IN_A_LAUNCH
    settings, powers = tile.typed(tile.settings), Power._make(tile.typed(tile.powers).T)
    for first in range(0, len(settings), size):
        rows = np.arange(first, first + size) % len(settings)
        yield Cells._make([settings[rows], powers.noise_std[rows], Layout(tile.layout)])


def _joined(reports: list[Report]) -> Report:
    """Lay the counts of single cells, which launches held side by side, out as those of a tile."""

    def rows(*launches: np.ndarray) -> np.ndarray:
        cells = np.concatenate(launches)
        return cells[:, 0] if cells.ndim > 2 else cells.ravel()

    return reports[0]._replace(counts=jax.tree.map(rows, *(x.counts for x in reports)))
