"""What the tally knows of a value that each draw has, whatever computes it."""

import math
from dataclasses import dataclass

# Draw i is in group i mod 32, so each group is a small, independent copy of the whole study.
# Under Sobol sampling, each group has a sequence of points to itself.
GROUPS = 32


@dataclass(frozen=True)
class Quantity:
    """A real value of each draw, and the statistics that are wanted of it beside its moments."""

    name: str
    shape: tuple[int, ...] = ()
    # The range of its distribution, which also gives it outages. Values beyond count at the ends.
    span: tuple[float, float] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(f"{self.name}_axis_{k}" for k in range(len(self.shape)))


HIGHEST_RATE = 2.0**8
SECRECY_RATE = Quantity("rate", span=(0.0, HIGHEST_RATE))
