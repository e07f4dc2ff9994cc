"""What a step costs, from which `tuning` sizes batches, tiles and tasks.

Costs are a model and not a clock, so that a repeated run is cut into the same tasks, and rounds its
means in the same way.
"""

from typing import NamedTuple

from mcsec.numerics.compilation import batch_size


class Cost(NamedTuple):
    batch: int  # The draws that are best handled at once.
    nanoseconds: float  # Of one CPU core, for one draw in one cell.
    has_many_loops: bool = False  # Such a program compiles sooner with other options.

    @classmethod
    def on_vectors(cls, entries: int, platform: str, nanoseconds: float = 0) -> "Cost":
        """The cost of plain array code on so many complex numbers for each draw."""
        most = batch_size(platform)
        size = max(4, 32 << (most.bit_length() - 1) >> (entries - 1).bit_length())
        # As in `batch_size`, a CPU's long arrays must not all start on the same cache sets.
        return cls(min(most, size + 64 * (platform == "cpu" and size >= 256)), nanoseconds)
