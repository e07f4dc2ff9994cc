"""How strong one link's channels are, gathered a batch at a time."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass
class Strength:
    largest: float = 0.0
    """The largest magnitude of an entry."""
    zero_draws: int = 0
    _entries: int = 0
    _scale: float = 0.0
    _squares: float = 0.0
    """In units of `_scale`, so that no size of channel overflows or underflows."""

    @property
    def rms(self) -> float:
        return self._scale * math.sqrt(self._squares / max(self._entries, 1))

    def add(self, channels: np.ndarray) -> None:
        """Count more draws, which lie along the first of two axes."""
        with np.errstate(over="ignore", under="ignore"):
            sizes = np.abs(channels)
            self.largest = float(sizes.max(initial=self.largest))
            self.zero_draws += len(sizes) - int(sizes.any(axis=1).sum())
            self._entries += sizes.size
            if scale := min(self.largest, float(np.finfo(float).max)):
                self._squares *= (self._scale / scale) ** 2
                self._squares += float(np.square(sizes / scale).sum())
                self._scale = scale
