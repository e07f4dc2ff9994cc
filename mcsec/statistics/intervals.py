"""Outage estimates with their confidence intervals, and the errors of Sobol points, from a tally.

Counted outages are binomial, weighted ones get a gamma interval, and under Sobol sampling the error
comes from the spread between the independent sequences. See docs/rare-outage.md.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv, betaincinv, gammainccinv, gammaincinv, stdtrit

from mcsec.statistics.quantity import Quantity, group_sizes
from mcsec.statistics.tally import Accumulator

# Weights are trusted with this many effective draws, and this small a variance of their variance.
MIN_EFFECTIVE_DRAWS = 100
MAX_VARIANCE_OF_VARIANCE = 0.1
# With fewer outages than this, or fewer draws without one, the sequences' spread says little.
MIN_SOBOL_OUTAGES = 100
# Counts are whole, so all sequences may agree by chance. This allows for three that might not have.
_UNSEEN_SPREAD = 3


class Outage(NamedTuple):
    """Estimates and their intervals, as arrays of one shape."""

    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    trusted: np.ndarray

    def is_within(self, relative_error: float) -> np.ndarray:
        """Tell where the interval's half-width is at most this fraction of a trusted estimate."""
        return self.trusted & ((self.high - self.low) / 2 <= relative_error * self.estimate)


def estimate_event(sums: Accumulator, confidence: float, is_sobol: bool) -> Outage:
    """Estimate the mean of a quantity that is 0 or 1, as an outage is estimated."""
    tail, draws = (1 - confidence) / 2, sums["draws"]
    if is_sobol:
        return sequence_outage(np.rint(sums["group_sums"]), draws, tail)
    return counted_outage(np.rint(sums["mean"] * draws), draws, tail)


def estimate_outage(sums: Accumulator, confidence: float, is_sobol: bool) -> Outage:
    """Estimate a quantity's outage by cell and target, by the best means that its sums allow."""
    tail, draws = (1 - confidence) / 2, sums["draws"][..., None]
    if is_sobol:
        return sequence_outage(sums["group_outages"], draws, tail)
    counted = counted_outage(sums["outages"], draws, tail)
    if not np.any(sums.get("weighted_draws", 0)):
        return counted
    weighted = _weighted(sums, tail)
    # The plain draws are a free check: they overrule weights that they plainly contradict,
    # and untrusted weights that they beat.
    contradicted = counted_outage(sums["outages"], draws, 1e-9).low > weighted.high
    beaten = ~weighted.trusted & (counted.high - counted.low < weighted.high - weighted.low)
    use_count = (sums["weight_sum"] == 0) | contradicted | beaten
    return Outage(*(np.where(use_count, *pair) for pair in zip(counted, weighted, strict=True)))


def are_precise(
    quantity: Quantity, sums: Accumulator, relative_error: float, confidence: float, is_sobol: bool
) -> np.ndarray:
    """Tell for each cell whether all the quantity's probabilities are known to that error."""
    is_precise = np.ones(sums["draws"].shape, bool)
    if quantity.span:
        is_precise &= estimate_outage(sums, confidence, is_sobol).is_within(relative_error).all(-1)
    if quantity.is_event:
        is_precise &= estimate_event(sums, confidence, is_sobol).is_within(relative_error)
    # An entry without draws is one that the cell lacks, unless the cell has no draws either.
    return (is_precise | (sums["draws"] == 0)).reshape(len(is_precise), -1).all(axis=1)


def counted_outage(hits: np.ndarray, draws: np.ndarray, tail: float) -> Outage:
    """Give the share of the draws in outage, with its Clopper-Pearson interval."""
    misses = draws - hits
    low = np.where(hits <= 0, 0, betaincinv(np.maximum(hits, 1), misses + 1, tail))
    high = np.where(misses <= 0, 1, betainccinv(hits + 1, np.maximum(misses, 1), tail))
    return Outage(hits / np.where(draws > 0, draws, np.nan), low, high, np.ones(hits.shape, bool))


def sequence_stderr(sums: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Give the standard error of a mean over Sobol points, from each sequence's own sum.

    `sums` has the sequences last, and covers the first `draws`, which lacks that axis. With R
    sequences, of which number r has n_r of the N draws and the sum S_r, the variance is

        R / (R - 1) sum((S_r - n_r mean)²) / N²

    Up to R draws, that is the usual formula for independent ones. It is NaN for fewer than two.
    """
    total = np.where(draws > 1, draws, np.nan)[..., None]
    deviations = sums - group_sizes(draws) * (sums.sum(axis=-1, keepdims=True) / total)
    begun = np.minimum(total, sums.shape[-1])
    return np.sqrt((deviations**2 * (begun / (begun - 1) / total**2)).sum(axis=-1))


def sequence_outage(hits: np.ndarray, draws: np.ndarray, tail: float) -> Outage:
    """Give Student's interval from the outages of Sobol points, with the sequences last.

    Where the outages are too few for that, the interval is widened to hold Clopper-Pearson's.
    """
    total = hits.sum(axis=-1)
    counted = counted_outage(total, draws, tail)
    unseen = np.sqrt(_UNSEEN_SPREAD) / np.maximum(draws, 1)
    error = np.hypot(sequence_stderr(hits, draws), unseen)
    half_width = error * stdtrit(hits.shape[-1] - 1, 1 - tail)
    low, high = (np.clip(counted.estimate + sign * half_width, 0, 1) for sign in (-1, 1))
    are_few = np.minimum(total, draws - total) < MIN_SOBOL_OUTAGES
    return counted._replace(
        low=np.where(are_few, np.fmin(low, counted.low), low),
        high=np.where(are_few, np.fmax(high, counted.high), high),
    )


def _weighted(sums: Accumulator, tail: float) -> Outage:
    """Give the mean weight, with a gamma interval that allows for one more of the largest weight.

    With even weights it is the normal interval. With untrusted ones, it takes three times the
    standard error, and allows for a weight ten times the largest.
    """
    draws = np.maximum(sums["weighted_draws"], 1)
    seen = sums["weight_sum"] > 0
    # In units of the estimate.
    norm2, norm4, largest = (
        np.divide(norm, sums["weight_sum"], out=np.ones(seen.shape), where=seen)
        for norm in (sums["weight_norm2"], sums["weight_norm4"], sums["weight_max"])
    )
    trusted = (norm2**-2 >= MIN_EFFECTIVE_DRAWS) & (
        (norm4 / norm2) ** 4 <= MAX_VARIANCE_OF_VARIANCE
    )
    variance = np.maximum(norm2**2 - 1 / draws, 1e-3 / draws**2) * np.where(trusted, 1, 9)
    unseen = largest * np.where(trusted, 1, 10)
    low = gammaincinv(1 / variance, tail) * variance
    scale = (variance + unseen**2) / (1 + unseen)
    high = gammainccinv((1 + unseen) / scale, tail) * scale
    estimate = sums["weight_sum"] / draws
    ends = (np.minimum(estimate * factor, 1) for factor in (1, low, high))
    return Outage(next(ends), next(ends), next(ends), trusted)
