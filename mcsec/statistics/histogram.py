"""Logarithmic bins for rates, read straight off a float's leading bits.

Bin 0 is the rate 0 and bin k is (edges[k - 1], edges[k]], with 128 bins to an octave. The bins are
the same for every study, so histograms add, and are part of the file format.

On the device, each target rate cuts its bin in two. One scatter into those fine bins then
counts both the histogram and the outages.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy.sparse import csr_array

from mcsec.numerics.floats import clamp, to_bits

OCTAVE_BITS = 7
PER_OCTAVE = 1 << OCTAVE_BITS
LOWEST_OCTAVE, HIGHEST_OCTAVE = -126, 8
HIGHEST_RATE = 2.0**HIGHEST_OCTAVE
BINS = (HIGHEST_OCTAVE - LOWEST_OCTAVE) * PER_OCTAVE + 2


@cache
def bin_edges() -> np.ndarray:
    """Return the rate at which each bin ends, which the bin includes."""
    octave, step = np.divmod(np.arange(BINS - 1), PER_OCTAVE)
    return np.append(0, np.ldexp(1 + step / PER_OCTAVE, octave + LOWEST_OCTAVE))


def device_targets(targets: np.ndarray, dtype: str) -> np.ndarray:
    """Sort the targets, round them down to `dtype`, and pad them so that few shapes occur."""
    ordered = np.sort(targets)
    rounded = ordered.astype(dtype)
    rounded = np.where(rounded > ordered, np.nextafter(rounded, -1), rounded)
    size = max(4, 1 << (len(targets) - 1).bit_length())
    return np.pad(rounded, (0, size - len(targets)), constant_values=np.inf)


def fine_bin_of(
    rate: Float[Array, " draw"], targets: Float[Array, " target"]
) -> Int[Array, " draw"]:
    """Return each rate's fine bin: its bin, plus the number of `device_targets` below it."""
    info = jnp.finfo(rate.dtype)
    # Integers as wide as the rate, until the end: each narrowing costs several instructions.
    bits = to_bits(clamp(rate, 2.0**LOWEST_OCTAVE, HIGHEST_RATE)) - 1
    leading = lax.shift_right_logical(bits, np.array(info.nmant - OCTAVE_BITS, bits.dtype))
    place = leading - ((info.maxexp - 1 + LOWEST_OCTAVE) * PER_OCTAVE - 1)
    place += (rate > 0).astype(bits.dtype)
    if len(targets) > 16:
        return place.astype(jnp.int32) + jnp.searchsorted(targets, rate).astype(jnp.int32)
    return sum(((rate > target).astype(bits.dtype) for target in targets), place).astype(jnp.int32)


def split_fine_bins(
    fine: np.ndarray, targets: np.ndarray, dtype: str
) -> tuple[csr_array, np.ndarray]:
    """Turn counts by cell and fine bin into a histogram, and outages in the order of `targets`."""
    ordered = device_targets(targets, dtype)[: len(targets)].astype(float)
    target_bins = np.minimum(np.searchsorted(bin_edges(), ordered), BINS - 1)
    cuts = target_bins + np.arange(len(targets))  # The last fine bin that is an outage, by target.
    cell, place = np.divmod(np.flatnonzero(fine != 0), fine.shape[1])
    counts = fine[cell, place].astype(np.int64)
    passed = np.searchsorted(cuts, place)
    between = np.zeros((len(fine), len(targets) + 1), np.int64)
    np.add.at(between, (cell, passed), counts)
    places = cell.astype(np.int32), (place - passed).astype(np.int32)
    histogram = csr_array((counts, places), shape=(len(fine), BINS))
    return histogram, between.cumsum(axis=1)[:, np.argsort(np.argsort(targets))]
