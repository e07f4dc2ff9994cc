"""A long study on whole vectors, as one program that draws, designs, judges and tallies.

The buffers and calls of `engine.cut` can cost as much as a simple scheme does. Past a few million
draws that outweighs compiling the source and the tally again. A barrier stands here at each of
those cuts, so XLA makes the same loops of each part, and a draw has the same digits either way.
"""

from collections.abc import Iterator

from jax import Array
from jaxtyping import Float

from mcsec.engine import counting
from mcsec.engine.counting import Index
from mcsec.engine.cut import Cut, Places, each_batch, noted
from mcsec.engine.devices import ANY_RANGE, Share, Spread
from mcsec.engine.kernel import DeviceTile, Range, Report
from mcsec.numerics.barriers import barrier
from mcsec.numerics.hardware import for_all
from mcsec.numerics.programs import Program, program
from mcsec.pipeline.base import Outcome
from mcsec.pipeline.vectors import VectorPipeline
from mcsec.steps.arrays import Batch
from mcsec.steps.interfaces import Sampler


def count_whole(
    pipelines: tuple[VectorPipeline, ...],
    batch: int,
    is_sobol: bool,
    report: Report,
    whole: Range,
    sampler: Sampler,
    places: Places,
    targets: Float[Array, " target"],
    tiles: list[DeviceTile],
) -> Report:
    """Tally a range, looping over batches, then pipelines, settings and powers."""
    drawing = pipelines[0].drawing

    def count_batch(at: Index, report: Report) -> Report:
        draws, wanted = whole.batch(at, batch, is_sobol)
        links = drawing.draw(sampler, draws, wanted, places.eavesdroppers)
        faults = report.source_faults + sampler.count_faults(links, wanted)
        given = Batch(draws, wanted, drawing.unpacked(barrier(drawing.packed(links)), batch))

        def note(cell: Index, outcome: Outcome, report: Report) -> Report:
            counts = counting.add(report.counts, cell, outcome.values, wanted, at, targets)
            return noted(report._replace(counts=counts), outcome, wanted, cell, places.recorded)

        for pipeline, tile in zip(pipelines, tiles, strict=True):
            outcomes = pipeline.outcomes(given, places.eavesdroppers, pipeline.prepare(given))
            report = tile.each_cell(outcomes, note, report)
        return report._replace(source_faults=faults)

    return each_batch(0, whole.draws, batch, False, count_batch, report)


class Whole(Cut):
    """Counts any range of a tile on a CPU."""

    def programs(self) -> Iterator[Program]:
        static = tuple(part.pipeline for part in self.parts), self.batches[0], self.is_sobol
        blank, *given = self._arguments(False)
        yield program(count_whole, static, (blank, ANY_RANGE, *given), self.devices, updates=True)

    def count(
        self, programs: list[Program], spread: Spread, is_recorded: bool
    ) -> list[Share[Report]]:
        blank, *given = for_all(self._arguments(is_recorded), self.devices)
        return spread.shares(programs[0](blank, spread.range(), *given))

    def _arguments(self, is_recorded: bool) -> tuple[object, ...]:
        batch, pipeline = self.batches[0], self.tile.pipeline
        counts = counting.blank(pipeline.quantities, batch, self.targets)
        blank = self.blank(self.parts[0])._replace(counts=counts)
        # Draws are kept from the tiles of one pipeline.
        blank = blank if len(self.parts) == 1 else blank._replace(record=None)
        places = self.places(is_recorded)
        return blank, self.sampler, places, self.targets, self.device_tiles()
