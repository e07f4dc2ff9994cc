"""Histograms with logarithmic bins, which are read straight off a float's leading bits.

Bin k holds the values above `bin_edge(k - 1)`, up to and including `bin_edge(k)`. There are 128
bins to an octave, bin 0 ends at 0, and bin -k ends at minus the end of bin k. The bins are the same
for every quantity and study, so histograms add, and are part of the file format.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from mcsec.numerics.floats import clamp, to_bits

OCTAVE_BITS = 7
PER_OCTAVE = 1 << OCTAVE_BITS
LOWEST_OCTAVE = -126


@dataclass(frozen=True, eq=False)
class Histogram:
    """The occupied bins in rising order, and their counts. The number 0 stands for an empty one.

    NumPy keeps these in arrays of objects, which then index, join and add as other counts do.
    """

    bins: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, counts: np.ndarray, first: int) -> "Histogram":
        """Keep the occupied ones of consecutive bins, of which the `first` has that number."""
        places = np.flatnonzero(counts != 0)
        return cls((places + first).astype(np.int32), counts[places].astype(np.int64))

    def __add__(self, other: "Histogram | int") -> "Histogram":
        if not isinstance(other, Histogram):
            return self
        bins = np.concatenate([self.bins, other.bins])
        order = np.argsort(bins, kind="stable")  # It merges two sorted runs in one pass.
        bins, total = bins[order], np.concatenate([self.counts, other.counts])[order].cumsum()
        is_last = np.append(bins[1:] != bins[:-1], True)
        return Histogram(bins[is_last], np.diff(total[is_last], prepend=0))

    __radd__ = __add__

    def at_most(self, bins: np.ndarray) -> np.ndarray:
        """Count the values up to the end of each of those bins."""
        return np.append(0, self.counts.cumsum())[np.searchsorted(self.bins, bins, side="right")]


def bin_edge(bins: np.ndarray) -> np.ndarray:
    """Return the value at which each bin ends."""
    octave, step = np.divmod(np.abs(bins) - 1, PER_OCTAVE)
    return np.sign(bins) * np.ldexp(1 + step / PER_OCTAVE, octave + LOWEST_OCTAVE)


def bin_range(span: tuple[float, float]) -> range:
    """Return the bins of a `Quantity`'s span, whose ends are 0 or powers of two."""
    low, high = (
        int(np.sign(x) * (1 + (np.log2(abs(x)) - LOWEST_OCTAVE) * PER_OCTAVE)) if x else 0
        for x in span
    )
    return range(low, high + 1)


def bin_of(values: Float[Array, "*shape"], span: tuple[float, float]) -> Int[Array, "*shape"]:
    """Return each value's bin, as an integer as wide as the value: narrowing one is slow."""
    info = jnp.finfo(values.dtype)
    shift = np.array(info.nmant - OCTAVE_BITS, f"int{info.bits}")
    first = (info.maxexp - 1 + LOWEST_OCTAVE) * PER_OCTAVE - 1
    bits = to_bits(clamp(values, 2.0**LOWEST_OCTAVE, span[1])) - 1
    bins = lax.shift_right_logical(bits, shift) - first + (values > 0).astype(bits.dtype)
    if span[0] == 0:
        return bins
    # A bin includes its upper end, which below 0 is the one of smaller magnitude.
    below = lax.shift_right_logical(to_bits(clamp(-values, 0.0, -span[0])), shift) - first
    return jnp.where(values < 0, -jnp.maximum(below, 0), bins)
