"""Whether a few draws carry a mean, judged from the largest value in each block of draws.

If P(|x| > t) falls as t^(-1/ξ), then x has no variance from ξ = 1/2, and no mean from ξ = 1, which
is the case of 1 / |h|². The logarithm of a block's largest value then has Gumbel's law, of scale ξ.
So ξ is estimated as in Hill's method (1975), from how far apart the highest of those *peaks* lie.
"""

import numpy as np

BLOCKS = 192  # Draw i is in block i mod 192. It divides a CPU's batch.
_PER_OCTAVE = 8
_LOWEST_OCTAVE = -1075
# Lognormal shadowing has a mean, but its tail looks heavier the fewer the draws. So the estimate
# must exceed what shadowing of 8 dB gives about once in 100 times, at each of these many draws.
_DRAWS, _HEAVY = (500, 2000, 1e4, 1e5, 1e6), (1.25, 0.93, 0.8, 0.72, 0.66)
_FEW, _THEIR_SHARE = 5, 0.4  # And so few draws must carry that much of the sum of squares.


def levels(magnitudes: np.ndarray) -> np.ndarray:
    """Round magnitudes to a logarithmic scale of small integers, on which 0 stays 0."""
    with np.errstate(divide="ignore"):
        octaves = np.log2(magnitudes, dtype=float) - _LOWEST_OCTAVE
    return np.rint(np.maximum(octaves, 0) * _PER_OCTAVE).astype(np.int16)


def is_heavy(peaks: np.ndarray, draws: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Tell where the tail is too heavy for the mean and its standard error to be trusted.

    `peaks` has the `levels` of the blocks on its last axis, and `squares` is the sum of the squared
    values. Nothing is said of too few draws, or of a value that is nearly always 0.
    """
    highest = np.sort(peaks)[..., ::-1]
    # Only the top 2% of the draws are taken for the tail.
    count = np.clip(draws // 50, 1, BLOCKS // 2)[..., None]

    def excess(falling: np.ndarray) -> np.ndarray:
        """Give the mean distance of the first `count` values from the next."""
        falling = np.broadcast_to(falling, peaks.shape)
        total = np.take_along_axis(falling.cumsum(-1, np.float32), count - 1, -1)
        return (total / count - np.take_along_axis(falling, count, -1))[..., 0]

    gumbel = -np.log(-np.log1p(-(np.arange(BLOCKS) + 0.56) / (BLOCKS + 0.12)))
    index = excess(highest) * np.log(2) / _PER_OCTAVE / excess(gumbel)
    limit = np.interp(np.log1p(draws), np.log(_DRAWS), _HEAVY, left=np.inf)
    largest = np.exp2(highest[..., :_FEW] / _PER_OCTAVE + _LOWEST_OCTAVE)
    has_tail = highest[..., -BLOCKS // 8] > 0
    with np.errstate(over="ignore"):
        return has_tail & (index > limit) & ((largest**2).sum(-1) > _THEIR_SHARE * squares)
