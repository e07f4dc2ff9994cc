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
from jaxtyping import Bool, Float, Int, Shaped, UInt64

from mcsec.numerics.barriers import barrier
from mcsec.numerics.random import Draws
from mcsec.numerics.sobol import SEQUENCES, SobolDraws
from mcsec.pipeline.base import Outcome, Pipeline, Record
from mcsec.statistics import PROVED_GAP
from mcsec.statistics.histogram import BINS, fine_bin_of
from mcsec.steps.arrays import Mask, Power
from mcsec.steps.interfaces import Sampler
from mcsec.tuning import MOST_CELLS

SAMPLE = 2048  # The most draws whose own values come back.
Index = Int[Array, ""]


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


class BySequence(NamedTuple):
    """Each Sobol sequence's own sums, and its outages at the tile's sorted targets."""

    sums: Float[Array, "cell quantity sequence"]
    outages: Int[Array, "cell target sequence"]


class Counts(NamedTuple):
    """What comes back. The quantities are the secrecy rate, and then the pipeline's metrics."""

    bins: Int[Array, "..."]  # By cell, then by fine bin of the rate.
    # A shift, and the sums of (value - shift) and of its square.
    sums: Float[Array, "cell quantity 3"]
    gaps: Float[Array, "cell 2"]  # The widest between two bounds, and how many are too wide.
    unconverged: Int[Array, " cell"]
    source_faults: Int[Array, ""]
    by_sequence: BySequence | None
    # The rest is of the range's first draws.
    sample: Float[Array, "cell quantity draw"]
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
) -> Counts:
    """Tally `count` draws from `start`, looping over batches, then settings, then powers."""
    sample, batches = min(batch, SAMPLE), (count + batch - 1) // batch

    def count_batch(done: Index, counts: Counts) -> Counts:
        # Last batch first, so that the sample left at the end is the first.
        places = (batches - 1 - done) * batch + jnp.arange(batch, dtype=jnp.int32)
        draws = (SobolDraws if is_sobol else Draws)(seed, start + places.astype(jnp.uint64))
        wanted = places < count
        drawn = pipeline.draw(sampler, draws, wanted, tile.eavesdroppers)
        outcomes = pipeline.outcomes(drawn, draws, wanted, tile.eavesdroppers)

        def count_setting(k: Index, counts: Counts) -> Counts:
            outcome_at = outcomes(
                jax.tree.unflatten(tile.layout.structure, list(_row(tile.settings, k)))
            )

            def count_cell(cell: Index, counts: Counts) -> Counts:
                outcome = outcome_at(Power(*(_row(x, cell) for x in tile.powers)))
                values = barrier([outcome.rate, *(outcome.metrics[x] for x in pipeline.metrics)])
                # Until the last pass all samples go to one row, which stays in the cache.
                row = jnp.where(done == batches - 1, cell, 0)
                counts = _with_sample(counts, row, values, outcome, tile.recorded)
                counts = _with_values(counts, cell, values, wanted, done == 0, tile.targets)
                counts = _with_sequences(counts, cell, values, draws, wanted, tile.targets)
                return _with_doubts(counts, cell, outcome, wanted)

            first, stop = _row(tile.bounds, k), _row(tile.bounds, k + 1)
            return lax.fori_loop(first, stop, count_cell, counts)

        counts = counts._replace(
            source_faults=counts.source_faults + sampler.count_faults(drawn, wanted),
            for_audit=pipeline.for_audit(drawn, sample),
        )
        return lax.fori_loop(jnp.int32(0), tile.setting_count, count_setting, counts)

    dtype, quantities = tile.targets.dtype, 1 + len(pipeline.metrics)
    by_sequence = BySequence(
        jnp.zeros((MOST_CELLS, quantities, SEQUENCES), jnp.float64),
        jnp.zeros((MOST_CELLS, len(tile.targets), SEQUENCES), jnp.int32),
    )
    blank = Counts(
        jnp.zeros(MOST_CELLS * (BINS + len(tile.targets)), jnp.int32),
        jnp.zeros((MOST_CELLS, quantities, 3), jnp.float64),
        jnp.zeros((MOST_CELLS, 2), jnp.float64),
        jnp.zeros(MOST_CELLS, jnp.int32),
        jnp.int32(0),
        by_sequence if is_sobol else None,
        jnp.zeros((MOST_CELLS, quantities, sample), dtype),
        jnp.zeros((MOST_CELLS, len(pipeline.faults)), bool),
        pipeline.blank_audit(sample, dtype),
        pipeline.blank_record(sample),
    )
    counts = lax.fori_loop(jnp.int32(0), batches, count_batch, blank)
    return counts._replace(bins=counts.bins.reshape(MOST_CELLS, -1))


count_sobol_range = partial(count_range, is_sobol=True)


def _with_values(
    counts: Counts, cell: Index, values: list[Array], wanted: Mask, is_first: Array, targets: Array
) -> Counts:
    """Bin the rate and sum each quantity. One that is NaN or infinite makes its sums so too."""
    # Padding is sent out of bounds and dropped: in one bin, a GPU's threads would queue for it.
    place = cell * (len(counts.bins) // MOST_CELLS) + fine_bin_of(values[0], targets)
    bins = counts.bins.at[jnp.where(wanted, place, len(counts.bins))]

    def summed(x: Array, sums: Float[Array, " 3"]) -> Float[Array, " 3"]:
        # Summing around one of the values keeps the variance's digits when it is small.
        shift, total, squares = sums
        shift = jnp.where(is_first, x[0], shift.astype(x.dtype))
        offset = jnp.where(wanted, x - shift, 0)
        total += jnp.sum(offset).astype(total.dtype)
        squares += jnp.sum(offset * offset).astype(total.dtype)
        return jnp.stack([shift.astype(total.dtype), total, squares])

    sums = jnp.stack(list(map(summed, values, _row(counts.sums, cell))))
    return counts._replace(
        bins=bins.add(1, mode="drop", wrap_negative_indices=False),
        sums=_with_row(counts.sums, cell, sums),
    )


def _with_sequences(
    counts: Counts, cell: Index, values: list[Array], draws: Draws, wanted: Mask, targets: Array
) -> Counts:
    """Add each draw to the sums and the outages of its Sobol sequence."""
    if counts.by_sequence is None:
        return counts
    first = (draws.index[0] % SEQUENCES).astype(jnp.int32)

    def added(table: Array, rows: Array) -> Array:
        rows = jnp.where(wanted[None], rows.astype(table.dtype), 0)
        rows = jnp.pad(rows, [(0, 0), (0, -len(wanted) % SEQUENCES)])
        sums = rows.reshape(len(rows), -1, SEQUENCES).sum(axis=1, dtype=table.dtype)
        return _with_row(table, cell, _row(table, cell) + jnp.roll(sums, first, axis=1))

    by_sequence = BySequence(
        added(counts.by_sequence.sums, jnp.stack(values)),
        added(counts.by_sequence.outages, values[0][None] <= targets[:, None]),
    )
    return counts._replace(by_sequence=by_sequence)


def _with_doubts(counts: Counts, cell: Index, outcome: Outcome, wanted: Mask) -> Counts:
    """Count the draws that a solver left unproved or unconverged."""
    if outcome.unconverged is not None:
        more = jnp.sum(wanted & outcome.unconverged, dtype=jnp.int32)
        counts = counts._replace(unconverged=counts.unconverged.at[cell].add(more))
    if outcome.gap is None:
        return counts
    gap = jnp.where(wanted, jnp.where(jnp.isnan(outcome.gap), jnp.inf, outcome.gap), 0)
    widest, apart = _row(counts.gaps, cell)
    apart += jnp.sum((gap > PROVED_GAP).astype(apart.dtype))
    gaps = jnp.stack([jnp.maximum(widest, jnp.max(gap)), apart])
    return counts._replace(gaps=_with_row(counts.gaps, cell, gaps))


def _with_sample(
    counts: Counts, row: Index, values: list[Array], outcome: Outcome, recorded: Index
) -> Counts:
    sample = _with_row(counts.sample, row, jnp.stack([x[:SAMPLE] for x in values]))
    counts = counts._replace(sample=sample)
    if outcome.first_faults:
        faults = _with_row(counts.first_faults, row, jnp.stack(outcome.first_faults))
        counts = counts._replace(first_faults=faults)
    if outcome.record is None:
        return counts

    # A loop of one pass or none works in place, where a conditional might copy for every cell.
    def replaced(_: Index, old: Record) -> Record:
        return jax.tree.map(lambda x: x[..., :SAMPLE], outcome.record)

    return counts._replace(record=lax.fori_loop(jnp.int32(0), recorded, replaced, counts.record))


# Plain indexing checks its bounds, in loops of their own that each take time to compile.
def _row(table: Shaped[Array, "row ..."], row: Index) -> Array:
    return lax.dynamic_index_in_dim(table, row, keepdims=False, allow_negative_indices=False)


def _with_row(table: Shaped[Array, "row ..."], row: Index, values: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, values, row, 0, allow_negative_indices=False)
