"""What the programs that count draws have in common: their arguments, loops and results.

Every array has a fixed shape, and the numbers of draws and cells are loop bounds. So one compiled
program serves any sweep and chunk, and gives a draw the same digits in all of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import PyTreeDef
from jaxtyping import Float, Int, UInt64

from mcsec.engine.counting import Counts, Index, row
from mcsec.numerics.random import Draws
from mcsec.numerics.sobol import SobolDraws
from mcsec.pipeline.base import Record
from mcsec.steps.arrays import Mask, Power, Setting

State = TypeVar("State")
Found = TypeVar("Found")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """How a row of numbers becomes a `Setting`."""

    structure: PyTreeDef

    def setting(self, numbers: Float[Array, " number"]) -> Setting:
        return jax.tree.unflatten(self.structure, list(numbers))


class DeviceTile(NamedTuple):
    """A tile's numbers. Setting k has the cells bounds[k] to bounds[k + 1], at their own powers."""

    setting_count: Int[Array, ""]
    settings: Float[Array, "cell number"]  # The leaves of each `Setting`.
    bounds: Int[Array, " bound"]
    powers: Power
    layout: Layout

    def each_cell(
        self,
        work: Callable[[Setting], Callable[[Power], Found]],
        note: Callable[[Index, Found, State], State],
        state: State,
    ) -> State:
        """Do the `work` of each setting and then of each power, and `note` each cell's result."""

        def at_setting(k: Index, state: State) -> State:
            at_power = work(self.layout.setting(row(self.settings, k)))

            def at_cell(cell: Index, state: State) -> State:
                return note(cell, at_power(Power(*(row(x, cell) for x in self.powers))), state)

            return lax.fori_loop(row(self.bounds, k), row(self.bounds, k + 1), at_cell, state)

        return lax.fori_loop(jnp.int32(0), self.setting_count, at_setting, state)


class Range(NamedTuple):
    """The draws of one call on one device."""

    seed: UInt64[Array, ""]
    start: UInt64[Array, ""]
    draws: Int[Array, ""]

    def batch(self, place: Index | int, size: int, is_sobol: bool = False) -> tuple[Draws, Mask]:
        """Give `size` draws from `place` in the range, and mark those that lie within it."""
        places = place + jnp.arange(size, dtype=jnp.int32)
        index = self.start + places.astype(jnp.uint64)
        return (SobolDraws if is_sobol else Draws)(self.seed, index), places < self.draws


class Report(NamedTuple):
    """What comes back from a range of draws. It starts in NumPy, and ends there."""

    counts: Counts
    source_faults: Any
    # If the range is one draw: which of its pipeline's faults each cell has first, or -1.
    first_fault: Any = None
    # The rest is of the range's first draws.
    lengths: Any = None  # As (length, draw), for the audit.
    record: Record | None = None
