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
from mcsec.numerics.hardware import Devices, Hardware, placed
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

    settings: Float[Array | np.ndarray, "cell number"]
    noise_std: Float[Array | np.ndarray, " cell"]
    layout: Layout


def count_range(
    pipeline: LengthsPipeline,
    batch: int,
    is_sobol: bool,
    report: Report,
    draws: Range,
    sampler: Sampler,
    tile: DeviceTile,
    targets: Targets,
) -> Report:
    """On a CPU, tally a whole range, looping over batches, then settings, then powers."""
    batches = (draws.count + batch - 1) // batch

    def count_batch(done: Index, report: Report) -> Report:
        # Last batch first, so that what is left at the end is of the first.
        place = (batches - 1 - done) * batch
        lengths, wanted, report = _drawn(sampler, draws, place, batch, is_sobol, report)

        def rates(setting: Setting) -> Callable[[Power], PerDraw]:
            rate_at = pipeline.rates(lengths, setting)
            return lambda power: rate_at(power.noise_std)

        add = partial(_add, wanted, place, targets)
        return report._replace(counts=tile.each_cell(rates, add, report.counts))

    return lax.fori_loop(jnp.int32(0), batches, count_batch, report)


def count_batch(
    pipeline: LengthsPipeline,
    batch: int,
    is_sobol: bool,
    held: tuple[Report, Index],
    draws: Range,
    sampler: Sampler,
    cells: Cells,
    targets: Targets,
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
    first = lax.select(place == 0, report.lengths, before.lengths)  # type: ignore[arg-type]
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
        self._sampler = tile.source.sampler(tile.dtype, batch)
        self._targets = counting.device_targets(targets, tile.dtype)
        static = tile.pipeline, batch, is_sobol
        room = None if self._is_cpu else 1
        counts = counting.blank(tile.pipeline.quantities, batch, self._targets, room)
        lengths = np.zeros((len(Lengths._fields), min(batch, SAMPLE)), tile.dtype)
        self._blank = Report(counts, np.zeros((), np.int32), lengths=lengths)
        if self._is_cpu:
            kernel, held, self._cells = count_range, self._blank, [tile.on_device()]
        else:
            kernel, self._cells = count_batch, list(_launches(tile))
            side_by_side = partial(np.repeat, repeats=len(self._cells[0].settings), axis=0)
            counts = jax.tree.map(lambda x: side_by_side(x[None]), counts)
            held = self._blank = self._blank._replace(counts=counts), np.zeros((), np.int32)
        arguments = held, ANY_RANGE, self._sampler, self._cells[0], self._targets
        self._program = program(kernel, static, arguments, devices, updates=True)

    def programs(self) -> Iterator[Program]:
        yield self._program

    def count(self, spread: Spread, is_recorded: bool = False) -> list[Share[Report]]:
        sampler, targets = placed((self._sampler, self._targets), self._devices)
        draws, found = self._program.placed(spread.range()), []
        for cells in self._cells:
            held, cells = placed((self._blank, cells), self._devices)
            for _ in range(1 if self._is_cpu else -(-spread.longest // self._batch)):
                held = self._program(held, draws, sampler, cells, targets)
            found.append(held if self._is_cpu else held[0])
        join = (lambda reports: reports[0]) if self._is_cpu else _joined
        return [Share(draws, join(reports)) for draws, reports in spread.shares(found)]


def _launches(tile: Tile) -> Iterator[Cells]:
    """Cut a tile into launches of one size. The last is filled up with cells that count twice."""
    size = CELLS_IN_A_LAUNCH
    settings, powers = tile.typed(tile.settings), Power._make(tile.typed(tile.powers).T)
    for first in range(0, len(settings), size):
        rows = np.arange(first, first + size) % len(settings)
        yield Cells(settings[rows], powers.noise_std[rows], Layout(tile.layout))


def _joined(reports: list[Report]) -> Report:
    """Lay the counts of single cells, which launches held side by side, out as those of a tile."""

    def rows(*launches: np.ndarray) -> np.ndarray:
        cells = np.concatenate(launches)
        return cells[:, 0] if cells.ndim > 2 else cells.ravel()

    return reports[0]._replace(counts=jax.tree.map(rows, *(x.counts for x in reports)))
