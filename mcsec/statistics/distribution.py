"""The distribution function and the quantiles, from a tally's histogram."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mcsec.statistics.histogram import BINS, bin_edges

PROBABILITIES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
# The grid is thinned until the CDF of all cells has at most this many values.
MAX_CDF_VALUES = 8_000_000
_TAIL_STRIDE = 16


def _cumulative_rows(histogram: csr_array) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Yield each cell that has draws, with its occupied bins and the count up to each."""
    histogram.sort_indices()
    for cell, (start, stop) in enumerate(zip(histogram.indptr, histogram.indptr[1:], strict=False)):
        if stop > start:
            yield cell, histogram.indices[start:stop], histogram.data[start:stop].cumsum()


def quantiles(histogram: csr_array) -> np.ndarray:
    """Find each cell's quantiles at PROBABILITIES, as the middles of their bins, so within 0.4%."""
    edges = bin_edges()
    middles = np.append(0, (edges[1:] + edges[:-1]) / 2)
    found = np.full((histogram.shape[0], len(PROBABILITIES)), np.nan)
    for cell, bins, below in _cumulative_rows(histogram):
        found[cell] = middles[bins[np.searchsorted(below / below[-1], PROBABILITIES)]]
    return found


def cdf(histogram: csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid of rates, and the exact fraction of each cell's draws at or below them."""
    grid = _grid(histogram)
    found = np.full((histogram.shape[0], len(grid)), np.nan)
    for cell, bins, below in _cumulative_rows(histogram):
        found[cell] = np.append(0, below)[np.searchsorted(bins, grid, side="right")] / below[-1]
    return bin_edges()[grid], found


def _grid(histogram: csr_array) -> np.ndarray:
    """Choose the bins at whose ends the CDF is given.

    They are bin 0, a few through the far lower tail, and then all, to past the largest rate.
    """
    lowest, body, highest = BINS, BINS, 0
    for _, bins, below in _cumulative_rows(histogram):
        if bins[0] == 0:
            bins, below = bins[1:], below[1:] - below[0]
        if len(bins):
            lowest, highest = min(lowest, bins[0]), max(highest, bins[-1])
            body = min(body, bins[np.searchsorted(below, 0.01 * below[-1])])
    if highest == 0:
        return np.array([0, np.searchsorted(bin_edges(), 1.0)])
    stride = 1
    while True:
        # Counting from bin 1 puts every power of two on the grid.
        coarse = stride * _TAIL_STRIDE
        first, switch = (1 + max(at - 2, 0) // coarse * coarse for at in (int(lowest), int(body)))
        fine = np.arange(switch, highest + stride + 1, stride)
        grid = np.concatenate([[0], np.arange(first, switch, coarse), np.minimum(fine, BINS - 1)])
        if len(grid) * histogram.shape[0] <= MAX_CDF_VALUES:
            return np.unique(grid)
        stride *= 2
