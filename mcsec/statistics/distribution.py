"""The distribution function and the quantiles, from an array of histograms."""

import numpy as np

from mcsec.statistics.histogram import Histogram, bin_edge, bin_range
from mcsec.statistics.quantity import Quantity

PROBABILITIES = (0.001, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
# The grid is thinned until the CDF of all cells has at most this many values.
MAX_CDF_VALUES = 8_000_000
_TAIL_STRIDE = 16


def _known_bins(quantity: Quantity) -> range:
    """Return the bins of its span, but for those at the ends if they hold all that lies beyond."""
    bins = bin_range(quantity.span or (0, 0))
    return bins if quantity.is_bounded else bins[1:-1]


def quantiles(histograms: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Find the quantiles at PROBABILITIES, as the middles of their bins, and so within 0.4%."""
    bins = np.zeros((*histograms.shape, len(PROBABILITIES)), np.int32)
    for index, histogram in np.ndenumerate(histograms):
        if histogram:
            below = histogram.counts.cumsum()
            bins[index] = histogram.bins[np.searchsorted(below / below[-1], PROBABILITIES)]
    middles = np.where(bins, (bin_edge(bins) + bin_edge(bins - 1)) / 2, 0)
    known = _known_bins(quantity)
    is_known = histograms.astype(bool)[..., None] & (known.start <= bins) & (bins < known.stop)
    return np.where(is_known, middles, np.nan)


def share_at_most(histograms: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Give the exact share of each histogram's draws up to the end of each of those bins."""
    found = np.full((*histograms.shape, len(bins)), np.nan)
    for index, histogram in np.ndenumerate(histograms):
        if histogram:
            found[index] = histogram.at_most(bins) / histogram.counts.sum()
    return found


def cdf_grid(histograms: np.ndarray, quantity: Quantity) -> np.ndarray:
    """Choose the bins at whose ends the CDF is given.

    On each side of 0 that has values, they are a few through the 1% of those nearest to 0, and
    then all, to past the furthest. Bin 0 is among them unless every value is negative.
    """
    found, known = [x for x in histograms.flat if x], _known_bins(quantity)
    sides = {sign: extent for sign in (-1, 1) if (extent := _extent(found, sign))}
    if not sides:
        return np.array([0, bin_range((0, 1))[-1]])
    zero = np.array([0] * any(x.bins[-1] >= 0 for x in found), int)
    stride = 1
    while True:
        pieces, coarse = [zero], stride * _TAIL_STRIDE
        for sign, (nearest, body, furthest) in sides.items():
            # Counting from bin 1 puts every power of two on the grid.
            first, switch = (1 + max(at - 2, 0) // coarse * coarse for at in (nearest, body))
            fine = np.arange(switch, furthest + stride + 1, stride)
            pieces += [sign * np.arange(first, switch, coarse), sign * fine]
        grid = np.concatenate(pieces)
        if len(grid) * histograms.size <= MAX_CDF_VALUES:
            return np.unique(grid.clip(known[0], known[-1]))
        stride *= 2


def _extent(histograms: list[Histogram], sign: int) -> tuple[int, int, int] | None:
    """Say how many bins from 0 the values of one sign begin, pass 1% of their number, and end."""
    extents = []
    for histogram in histograms:
        bins, counts = sign * histogram.bins[::sign], histogram.counts[::sign]
        if bins[-1] > 0:
            start = np.searchsorted(bins, 1)
            within = counts[start:].cumsum()
            body = start + np.searchsorted(within, 0.01 * within[-1])
            extents.append((int(bins[start]), int(bins[body]), int(bins[-1])))
    if not extents:
        return None
    nearest, bodies, furthest = zip(*extents, strict=True)
    return min(nearest), min(bodies), max(furthest)
