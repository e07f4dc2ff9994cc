"""What the tally knows of a value that each draw has, whatever computes it."""

import math
from dataclasses import dataclass

import numpy as np

# Draw i is in group i mod 32, so each group is a small, independent copy of the whole study.
# Under Sobol sampling, each group has a sequence of points to itself.
GROUPS = 32


def group_sizes(draws: np.ndarray | np.number | int) -> np.ndarray:
    """Count how many of the first `draws` are in each group, along a new last axis."""
    return (np.asarray(draws)[..., None] - np.arange(GROUPS) + GROUPS - 1) // GROUPS


@dataclass(frozen=True)
class Quantity:
    """A real value of each draw, and the statistics that are wanted of it beside its moments."""

    name: str
    shape: tuple[int, ...] = ()
    # The range of its distribution, which also gives it outages. Values beyond count at the ends.
    span: tuple[float, float] | None = None
    is_event: bool = False  # It is 0 or 1, so its mean is a probability.
    is_bounded: bool = False  # No value lies beyond its span, or beyond 1 for an event.

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_axis_{k}" for k in range(len(self.shape)))


HIGHEST_RATE = 2.0**8
SECRECY_RATE = Quantity("rate", span=(0.0, HIGHEST_RATE), is_bounded=True)
# As a ratio of powers, that is 600 dB. A wider span would take more memory on the device.
METRIC_SPAN = (-(2.0**200), 2.0**200)
