"""The distribution function and the quantiles, from an array of histograms."""

import numpy as np

from mcsec.statistics.histogram import Histogram, bin_edge, bin_range

PROBABILITIES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
# The grid is thinned until the CDF of all cells has at most this many values.
MAX_CDF_VALUES = 8_000_000
_TAIL_STRIDE = 16


def quantiles(histograms: np.ndarray) -> np.ndarray:
    """Find the quantiles at PROBABILITIES, as the middles of their bins, and so within 0.4%."""
    bins = np.zeros((*histograms.shape, len(PROBABILITIES)), np.int32)
    for index, histogram in np.ndenumerate(histograms):
        if histogram:
            below = histogram.counts.cumsum()
            bins[index] = histogram.bins[np.searchsorted(below / below[-1], PROBABILITIES)]
    middles = np.where(bins, (bin_edge(bins) + bin_edge(bins - 1)) / 2, 0)
    return np.where(histograms.astype(bool)[..., None], middles, np.nan)


def share_at_most(histograms: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Give the exact share of each histogram's draws up to the end of each of those bins."""
    found = np.full((*histograms.shape, len(bins)), np.nan)
    for index, histogram in np.ndenumerate(histograms):
        if histogram:
            found[index] = histogram.at_most(bins) / histogram.counts.sum()
    return found


def cdf_grid(histograms: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Choose the bins at whose ends the CDF is given.

    They are bin 0, a few through the far lower tail, and then all, to past the largest value.
    """
    last = bin_range(span)[-1]
    lowest, body, highest = last, last, 0
    histogram: Histogram
    for histogram in filter(None, histograms.flat):
        is_positive = histogram.bins > 0
        bins, below = histogram.bins[is_positive], histogram.counts[is_positive].cumsum()
        if len(bins):
            lowest, highest = min(lowest, bins[0]), max(highest, bins[-1])
            body = min(body, bins[np.searchsorted(below, 0.01 * below[-1])])
    if highest == 0:
        return np.array([0, bin_range((0, 1))[-1]])
    stride = 1
    while True:
        # Counting from bin 1 puts every power of two on the grid.
        coarse = stride * _TAIL_STRIDE
        first, switch = (1 + max(at - 2, 0) // coarse * coarse for at in (int(lowest), int(body)))
        fine = np.arange(switch, highest + stride + 1, stride)
        grid = np.concatenate([[0], np.arange(first, switch, coarse), np.minimum(fine, last)])
        if len(grid) * histograms.size <= MAX_CDF_VALUES:
            return np.unique(grid)
        stride *= 2
