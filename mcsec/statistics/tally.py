"""What is known about some cells after some draws. Tallies of disjoint draws add.

A tally is a table of accumulators, one for each quantity, and an accumulator is a table of arrays,
its *parts*. Each part has the cells first, then the quantity's own axes, then those that `PARTS`
gives it. Whatever a table or an array lacks counts as zeros, which is what no draws give.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mcsec.statistics.quantity import GROUPS, Quantity
from mcsec.statistics.tails import BLOCKS


def _norm4(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    larger = np.maximum(np.maximum(a, b), np.finfo(float).tiny)
    return larger * ((a / larger) ** 4 + (b / larger) ** 4) ** 0.25


class Part(NamedTuple):
    """One array of an accumulator: its type, its last axes, and how two of them add."""

    dtype: type
    axes: tuple[str, ...] = ()
    add: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.add


MOMENTS = {
    "draws": Part(np.int64),
    "mean": Part(float),
    "spread": Part(float),  # The sum of squared distances from the mean.
    # These and `group_outages` are NaN if some of the draws were counted without groups.
    "group_sums": Part(float, ("group",)),
}
TAIL = {"peaks": Part(np.int16, ("block",), np.maximum)}
DISTRIBUTION = {
    "histogram": Part(object),
    "outages": Part(np.int64, ("target",)),
    "group_outages": Part(float, ("target", "group")),
}
# The rare estimator's weights, as norms, since their powers could underflow.
WEIGHTS = {
    "weighted_draws": Part(np.int64, ("target",)),
    "weight_sum": Part(float, ("target",)),
    "weight_norm2": Part(float, ("target",), np.hypot),
    "weight_norm4": Part(float, ("target",), _norm4),
    "weight_max": Part(float, ("target",), np.maximum),
}
# The accumulator named CELLS has what is known of each cell as a whole.
CELLS = ""
OF_CELLS = {
    "draws": Part(np.int64),
    # The largest gap between two bounds, or between two methods.
    "audit_error": Part(float, (), np.maximum),
    "unproved": Part(np.int64),  # Draws whose two bounds stayed apart.
    "unconverged": Part(np.int64),
}
PARTS = MOMENTS | TAIL | DISTRIBUTION | WEIGHTS | OF_CELLS


class Accumulator(dict[str, np.ndarray]):
    """The sums and counts of one quantity, with its own number of draws, by the names in PARTS."""

    @classmethod
    def blank(cls, parts: Iterable[str], shape: tuple[int, ...], targets: int) -> "Accumulator":
        """Return zeros, for so many cells and entries as `shape` says."""
        sizes = {"target": targets, "group": GROUPS, "block": BLOCKS}
        return cls(
            (name, np.zeros((*shape, *(sizes[x] for x in PARTS[name].axes)), PARTS[name].dtype))
            for name in parts
        )

    def __add__(self, other: "Accumulator") -> "Accumulator":
        """Add the draws of `other`, in the parts and the shapes that this one has."""
        theirs = {name: _padded(other[name], self[name].shape) for name in self if name in other}
        total = Accumulator(self | {x: PARTS[x].add(self[x], theirs[x]) for x in theirs})
        if "mean" in theirs:
            # Chan, Golub and LeVeque's update, which keeps the digits of a small spread.
            gap = theirs["mean"] - self["mean"]
            share = theirs["draws"] / np.maximum(total["draws"], 1)
            total["mean"] = self["mean"] + gap * share
            total["spread"] += gap**2 * self["draws"] * share
        return total


class Tally(dict[str, Accumulator]):
    """An accumulator for each quantity's name, and one for CELLS."""

    @classmethod
    def blank(
        cls, cells: int, quantities: Sequence[Quantity], targets: int, omitted: Collection[str]
    ) -> "Tally":
        """Return the tally of no draws. It keeps its parts and shapes, whatever is added to it."""
        tally = cls({CELLS: Accumulator.blank(OF_CELLS, (cells,), targets)})
        for quantity in quantities:
            parts = MOMENTS | ({} if quantity.is_bounded else TAIL)
            parts |= DISTRIBUTION | WEIGHTS if quantity.span else {}
            names = [name for name in parts if name not in omitted]
            tally[quantity.name] = Accumulator.blank(names, (cells, *quantity.shape), targets)
        return tally

    @classmethod
    def stack(cls, tallies: Sequence["Tally"]) -> "Tally":
        """Join the cells of tallies that have the same parts and shapes."""
        return tallies[0].mapped(lambda q, x, _: np.concatenate([t[q][x] for t in tallies]))

    @property
    def draws(self) -> np.ndarray:
        return self[CELLS]["draws"]

    def arrays(self) -> Iterator[tuple[str, str, np.ndarray]]:
        """Yield each array, after the names of its quantity and of its part."""
        return ((q, x, values) for q, parts in self.items() for x, values in parts.items())

    def mapped(self, change: Callable[[str, str, np.ndarray], np.ndarray]) -> "Tally":
        """Replace each array by a function of what `arrays` yields."""
        return Tally(
            (q, Accumulator((x, change(q, x, values)) for x, values in parts.items()))
            for q, parts in self.items()
        )

    def of_cells(self, cells: np.ndarray) -> "Tally":
        """Pick cells by their rows. The row -1 gives a cell that has no draws."""

        def picked(_quantity: str, _part: str, values: np.ndarray) -> np.ndarray:
            values = values[cells]
            values[cells < 0] = 0
            return values

        return self.mapped(picked)

    def for_targets(self, columns: Sequence[int]) -> "Tally":
        def picked(_quantity: str, part: str, values: np.ndarray) -> np.ndarray:
            axes = PARTS[part].axes
            return values.take(columns, -len(axes)) if "target" in axes else values

        return self.mapped(picked)

    def __add__(self, other: Mapping[str, Accumulator]) -> "Tally":
        return Tally((q, parts + other[q] if q in other else parts) for q, parts in self.items())


def _padded(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.shape == shape:
        return values
    whole = np.zeros(shape, values.dtype)
    whole[tuple(map(slice, values.shape))] = values
    return whole
