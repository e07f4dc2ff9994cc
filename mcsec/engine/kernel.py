"""The step that runs on a device: draw, solve and count a range of draws for a tile of cells.

Every array has a fixed shape, and the numbers of draws and cells are loop bounds. So one compiled
program serves any sweep and chunk, and gives a draw the same digits in all of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from mcsec.numerics.barriers import barrier
from mcsec.numerics.random import Draws
from mcsec.schemes.base import Rates, Sampler, Scheme
from mcsec.statistics import PROVED_GAP
from mcsec.statistics.histogram import BINS, fine_bin_of

TILE_CELLS = 64
SAMPLE = 2048


class Cells(NamedTuple):
    """Setting k has the cells bounds[k] to bounds[k + 1], which differ only in their noise."""

    eavesdroppers: Any
    setting_count: Any
    settings: Any  # (setting, what the scheme needs)
    bounds: Any
    noise_std: Any
    targets: Any


class Counts(NamedTuple):
    bins: Int[Array, "cell fine_bin"]
    sums: Float[Array, "cell 3"]  # A shift, and the sums of (rate - shift) and of its square.
    gaps: Float[Array, "cell 2"]  # The widest between two bounds, and how many are too wide.
    sample_rates: Float[Array, "cell draw"]  # Of the range's first batch, up to SAMPLE.
    sample_lengths: Any  # The same draws', if the scheme takes lengths.
    bad_channels: Int[Array, ""]  # Draws with an entry that is NaN or infinite.


def count_range(
    scheme: Scheme,
    batch: int,
    start: Array,
    count: Array,
    seed: Array,
    sampler: Sampler,
    cells: Cells,
) -> Counts:
    sample = min(batch, SAMPLE)
    batches = (count + batch - 1) // batch

    def count_batch(done: Array, counts: Counts) -> Counts:
        # Last batch first, so that the sample left at the end is the first.
        places = (batches - 1 - done) * batch + jnp.arange(batch, dtype=jnp.int32)
        draws, wanted = Draws(seed, start + places.astype(jnp.uint64)), places < count
        channels, shared = scheme.draw(sampler, draws, cells.eavesdroppers)

        def count_setting(k: Array, counts: Counts) -> Counts:
            setting = dict(zip(scheme.needs, _row(cells.settings, k), strict=True))
            rates_at = scheme.rates(shared, setting)

            def count_cell(cell: Array, counts: Counts) -> Counts:
                rates = barrier(rates_at(_row(cells.noise_std, cell)))
                # Until the last pass all samples go to one row, which stays in the cache.
                row = jnp.where(done == batches - 1, cell, 0)
                sample_rates = _with_row(counts.sample_rates, row, rates.rate[:SAMPLE])
                counts = counts._replace(sample_rates=sample_rates)
                return _with_rates(counts, cell, rates, wanted, done == 0, cells.targets)

            first, stop = _row(cells.bounds, k), _row(cells.bounds, k + 1)
            return lax.fori_loop(first, stop, count_cell, counts)

        if scheme.takes_lengths:
            counts = counts._replace(sample_lengths=jnp.stack(channels)[:, :sample])
        if sampler.can_fail:
            counts = counts._replace(bad_channels=counts.bad_channels + _bad(channels, wanted))
        return lax.fori_loop(jnp.int32(0), cells.setting_count, count_setting, counts)

    dtype = cells.noise_std.dtype
    blank = Counts(
        jnp.zeros(TILE_CELLS * (BINS + len(cells.targets)), jnp.int32),
        jnp.zeros((TILE_CELLS, 3), jnp.float64),
        jnp.zeros((TILE_CELLS, 2), jnp.float64),
        jnp.zeros((TILE_CELLS, sample), dtype),
        jnp.zeros((3, sample), dtype) if scheme.takes_lengths else (),
        jnp.int32(0),
    )
    counts = lax.fori_loop(jnp.int32(0), batches, count_batch, blank)
    return counts._replace(bins=counts.bins.reshape(TILE_CELLS, -1))


def _with_rates(
    counts: Counts, cell: Array, rates: Rates, wanted: Array, is_first: Array, targets: Array
) -> Counts:
    """One batch of one cell. A rate that is NaN or infinite makes its sums so too."""
    rate, gap = rates
    # Padding is sent out of bounds and dropped: in one bin, a GPU's threads would queue for it.
    place = cell * (len(counts.bins) // TILE_CELLS) + fine_bin_of(rate, targets)
    bins = counts.bins.at[jnp.where(wanted, place, len(counts.bins))]
    # Summing around one of the rates keeps the variance's digits when it is small.
    shift, total, squares = _row(counts.sums, cell)
    shift = jnp.where(is_first, rate[0], shift.astype(rate.dtype))
    offset = jnp.where(wanted, rate - shift, 0)
    total += jnp.sum(offset).astype(total.dtype)
    squares += jnp.sum(offset * offset).astype(total.dtype)
    counts = counts._replace(
        bins=bins.add(1, mode="drop", wrap_negative_indices=False),
        sums=_with_row(counts.sums, cell, jnp.stack([shift.astype(total.dtype), total, squares])),
    )
    if gap is None:
        return counts
    gap = jnp.where(wanted, jnp.where(jnp.isnan(gap), jnp.inf, gap), 0)
    widest, apart = _row(counts.gaps, cell)
    apart += jnp.sum((gap > PROVED_GAP).astype(apart.dtype))
    gaps = jnp.stack([jnp.maximum(widest, jnp.max(gap)), apart])
    return counts._replace(gaps=_with_row(counts.gaps, cell, gaps))


# Plain indexing checks its bounds, in loops of their own that each take time to compile.
def _row(table: Array, row: Array) -> Array:
    return lax.dynamic_index_in_dim(table, row, keepdims=False, allow_negative_indices=False)


def _with_row(table: Array, row: Array, values: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, values, row, 0, allow_negative_indices=False)


def _bad(channels: Any, wanted: Array) -> Array:
    parts = (x.reshape(-1, len(wanted)) for x in jax.tree.leaves(channels))
    blemishes = sum(jnp.sum(~jnp.isfinite(x), axis=0, dtype=jnp.int32) for x in parts)
    return jnp.sum(wanted & (blemishes > 0), dtype=jnp.int32)
