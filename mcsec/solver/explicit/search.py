"""Each design's rate by a direct search over the tilt, with which the audit checks the solver.

It maximises Li and Petropulu's (16) by bisection, with no sextic. It is NumPy, needs no
compilation, and shares no code with the solver. Sizes must be within a study's limits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

_Geometry = Sequence[Any]  # It holds p, q, g, eps_r and eps_e, in NumPy arrays or numbers.

# A tilt's bits are found from the highest, which halves its exponent first and then its digits.
_TILT_BITS = 62
# At its peak the rate is flat: with 30 bits of the tilt's 52 digits, it has all of its own.
_PEAK_BITS = 40


def searched_rates(design: str, geometry: _Geometry, noise_std: np.ndarray) -> np.ndarray:
    """Return the rates of a design that `beams.TILTS` names. The arrays broadcast."""
    p, q, g = geometry[:3]
    if design == "zf":
        tilt = np.zeros(())
    elif design == "mrt":
        tilt = np.tan(np.arctan2(p, q) / 2)
    elif design == "nominal":
        tilt = _best_tilt((p, q, g, 0, 0), noise_std, _TILT_BITS)
    else:
        tilt = _best_tilt(geometry, noise_std, _PEAK_BITS)
    _, _, margin, leak = _at(tilt, geometry)
    margin = np.maximum(margin, 0)
    excess = margin * (margin + 2 * leak) / (noise_std * noise_std + leak * leak)
    return np.log1p(excess) / np.log(2)


def _best_tilt(geometry: _Geometry, noise_std: np.ndarray, bits: int) -> np.ndarray:
    """Bisect on the sign of the rate's slope, or of the margin's where the rate is 0."""
    p, q, g, eps_r, eps_e = geometry
    tilt = np.zeros(np.broadcast(*geometry, noise_std).shape, np.int64)
    for bit in range(_TILT_BITS - bits, _TILT_BITS)[::-1]:
        cosine, sine, margin, leak = _at((tilt | 1 << bit).view(float), geometry)
        signal, gaining = margin + leak, (p - g) * cosine - q * sine
        # The slopes of X² - Y² and of X / Y, in forms that don't cancel where the rate is level.
        of_difference = signal * gaining + margin * g * cosine
        of_ratio = eps_e * gaining + g * ((eps_r + eps_e) * cosine - q)
        slope = noise_std * noise_std * of_difference + signal * leak * of_ratio
        rises = (np.where(margin > 0, slope, gaining) > 0) & (cosine >= 0)
        tilt |= rises.astype(np.int64) << bit
    return tilt.view(float)


def _at(tilt: np.ndarray, geometry: _Geometry) -> tuple[np.ndarray | float, ...]:
    """Return the cosine and sine of the beam's angle, the margin X - Y and the leak Y."""
    p, q, g, eps_r, eps_e = geometry
    eps, scale = eps_r + eps_e, 1 / (1 + tilt * tilt)
    cosine, sine = (1 - tilt) * (1 + tilt) * scale, 2 * tilt * scale
    return cosine, sine, (q - eps) * cosine + (p - g - eps * tilt) * sine, g * sine + eps_e
