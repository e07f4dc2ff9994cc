"""The program that runs on a device: it tallies a range of draws for a tile of cells.

Every array has a fixed shape, and the numbers of draws and cells are loop bounds. So one compiled
program serves any sweep and chunk, and gives a draw the same digits in all of them.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import PyTreeDef
from jaxtyping import Bool, Float, Int, UInt64

from mcsec.engine import counting
from mcsec.engine.counting import SAMPLE, Counts, Index, row, with_row
from mcsec.numerics.random import Draws
from mcsec.numerics.sobol import SobolDraws
from mcsec.pipeline.base import Outcome, Pipeline, Record
from mcsec.steps.arrays import Power
from mcsec.steps.interfaces import Sampler
from mcsec.tuning import MOST_CELLS


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """How a row of numbers becomes a `Setting`."""

    structure: PyTreeDef


class DeviceTile(NamedTuple):
    """A tile's numbers. Setting k has the cells bounds[k] to bounds[k + 1], at their own powers."""

    eavesdroppers: Int[Array, ""]
    setting_count: Int[Array, ""]
    settings: Float[Array, "cell number"]  # The leaves of each `Setting`.
    bounds: Int[Array, " bound"]
    powers: Power
    targets: Float[Array, " target"]
    recorded: Int[Array, ""]  # 1 if the last cell's transmissions are wanted, and otherwise 0.
    layout: Layout


class Report(NamedTuple):
    """What comes back from a range of draws."""

    counts: Counts
    source_faults: Int[Array, ""]
    # The rest is of the range's first draws.
    first_faults: Bool[Array, "cell fault"]
    for_audit: Float[Array, "number draw"] | None
    record: Record | None


def count_range(
    pipeline: Pipeline,
    batch: int,
    start: UInt64[Array, ""],
    count: Index,
    seed: UInt64[Array, ""],
    sampler: Sampler,
    tile: DeviceTile,
    is_sobol: bool = False,
) -> Report:
    """Tally `count` draws from `start`, looping over batches, then settings, then powers."""
    sample, batches = min(batch, SAMPLE), (count + batch - 1) // batch

    def count_batch(done: Index, report: Report) -> Report:
        # Last batch first, so that what is left at the end is of the first.
        place = (batches - 1 - done) * batch
        places = place + jnp.arange(batch, dtype=jnp.int32)
        draws = (SobolDraws if is_sobol else Draws)(seed, start + places.astype(jnp.uint64))
        wanted = places < count
        drawn = pipeline.draw(sampler, draws, wanted, tile.eavesdroppers)
        outcomes = pipeline.outcomes(drawn, draws, wanted, tile.eavesdroppers)

        def count_setting(k: Index, report: Report) -> Report:
            outcome_at = outcomes(
                jax.tree.unflatten(tile.layout.structure, list(row(tile.settings, k)))
            )

            def count_cell(cell: Index, report: Report) -> Report:
                outcome = outcome_at(Power(*(row(x, cell) for x in tile.powers)))
                counts = report.counts
                counts = counting.add(counts, cell, outcome.values, wanted, place, tile.targets)
                counts = counting.add_doubts(counts, cell, outcome.gap, outcome.unconverged, wanted)
                return _with_first(report._replace(counts=counts), cell, outcome, tile.recorded)

            first, stop = row(tile.bounds, k), row(tile.bounds, k + 1)
            return lax.fori_loop(first, stop, count_cell, report)

        report = report._replace(
            source_faults=report.source_faults + sampler.count_faults(drawn, wanted),
            for_audit=pipeline.for_audit(drawn, sample),
        )
        return lax.fori_loop(jnp.int32(0), tile.setting_count, count_setting, report)

    blank = Report(
        counting.blank(pipeline.quantities, batch, tile.targets),
        jnp.int32(0),
        jnp.zeros((MOST_CELLS, len(pipeline.faults)), bool),
        pipeline.blank_audit(sample, tile.targets.dtype),
        pipeline.blank_record(sample),
    )
    return lax.fori_loop(jnp.int32(0), batches, count_batch, blank)


count_sobol_range = partial(count_range, is_sobol=True)


def _with_first(report: Report, cell: Index, outcome: Outcome, recorded: Index) -> Report:
    """Note the faults of a batch's first draw, and its transmissions if they are `recorded`."""
    if outcome.first_faults:
        faults = with_row(report.first_faults, cell, jnp.stack(outcome.first_faults))
        report = report._replace(first_faults=faults)
    if outcome.record is None:
        return report

    # A loop of one pass or none works in place, where a conditional might copy for every cell.
    def replaced(_: Index, old: Record) -> Record:
        return jax.tree.map(lambda x: x[..., :SAMPLE], outcome.record)

    return report._replace(record=lax.fori_loop(jnp.int32(0), recorded, replaced, report.record))
