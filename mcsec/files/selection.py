"""A NumPy index applied to a stored array without reading it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcsec.errors import InputError
from mcsec.files.notation import Index
from mcsec.files.stored import Stored

Positions = range | list[int]


@dataclass(frozen=True)
class Selection:
    stored: Stored
    positions: tuple[Positions, ...]
    """What is taken along each stored axis."""
    axes: tuple[int | None, ...]
    """The stored axis behind each axis of the result; None for one that the index added."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.positions[axis]) for axis in self.axes)

    @property
    def dimensions(self) -> tuple[str | None, ...]:
        names = self.stored.dimensions
        return tuple(names[axis] if names and axis is not None else None for axis in self.axes)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The reader's warnings that apply to this part of the array."""
        is_whole = math.prod(self.shape) == math.prod(self.stored.shape)
        return self.stored.guesses + (
            (self.stored.doubt,) if is_whole and self.stored.doubt else ()
        )

    def labels(self, axis: int) -> list[str]:
        """The names of the positions along an axis, if a pattern or the file gives any."""
        stored = self.axes[axis]
        if stored is None:
            return []
        labels = (
            self.stored.stars
            if stored == 0 and self.stored.stars
            else self.stored.labels.get(stored)
        )
        return [labels[at] for at in self.positions[stored]] if labels else []

    def with_last(self, *moved: int | None) -> "Selection":
        """Those axes moved to the end, in that order. None adds one of length 1."""
        others = [stored for axis, stored in enumerate(self.axes) if axis not in moved]
        last = [None if axis is None else self.axes[axis] for axis in moved]
        return replace(self, axes=(*others, *last))

    def along(self, axis: int, item: int | slice | list[int]) -> "Selection":
        """A further index on one axis, which must be longer than 1."""
        stored, positions, axes = self.axes[axis], list(self.positions), list(self.axes)
        assert stored is not None
        if isinstance(item, int):
            item = slice(item, item + 1)
            del axes[axis]
        taken = positions[stored]
        positions[stored] = [taken[at] for at in item] if isinstance(item, list) else taken[item]
        return replace(self, positions=tuple(positions), axes=tuple(axes) or (None,))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Positions `start` to `stop` of the first axis."""
        box = [slice(start, stop), *[slice(None)] * (len(self.axes) - 1)]
        return self._read(box).reshape(stop - start, *self.shape[1:])

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Rows `start` to `stop`, with all axes but the last flattened in C order."""
        *leading, width = self.shape
        pieces = [
            self._read([*box, slice(None)]).reshape(-1, width)
            for box in _boxes(leading, start, stop)
        ]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def locate(self, row: int, column: int) -> str:
        """Where an entry of `rows` is in the user's own array."""
        place = [positions[0] for positions in self.positions]
        at = np.unravel_index(row * self.shape[-1] + column, self.shape)
        for axis, offset in zip(self.axes, at, strict=True):
            if axis is not None:
                place[axis] = self.positions[axis][int(offset)]
        origin = f" ({self.stored.origin(place[0])})" if self.stored.origin else ""
        return f"index {place}{origin}"

    def _read(self, box: Sequence[slice]) -> np.ndarray:
        positions = list(self.positions)
        for axis, span in zip(self.axes, box, strict=True):
            if axis is not None:
                positions[axis] = positions[axis][span]
        kept = [axis for axis in self.axes if axis is not None]
        dropped = [axis for axis in range(len(positions)) if axis not in kept]
        return _gather(self.stored, positions).transpose(dropped + kept)


def select(stored: Stored, index: Index) -> Selection:
    """What `array[index]` would be. A single number counts as a vector of one."""
    used = sum(item is not None and item is not ... for item in index)
    if used > len(stored.shape):
        raise InputError(f"the index has {used} axes, but the array has shape {stored.shape}.")
    items = list(index if ... in index else (*index, ...))
    gap = items.index(...)
    items[gap : gap + 1] = [slice(None)] * (len(stored.shape) - used)

    positions: list[Positions] = []
    axes: list[int | None] = []
    for item in items:
        axis = len(positions)
        if item is None:
            axes.append(None)
        elif isinstance(item, int):
            first = _checked(item, axis, stored.shape)
            positions.append(range(first, first + 1))
        elif isinstance(item, list):
            positions.append([_checked(number, axis, stored.shape) for number in item])
            axes.insert(0 if _list_moves_first(index) else len(axes), axis)
        elif isinstance(item, slice):
            positions.append(range(stored.shape[axis])[item])
            axes.append(axis)
    selection = Selection(stored, tuple(positions), tuple(axes) or (None,))
    if 0 in selection.shape:
        cause = f"the index selects nothing from shape {stored.shape}"
        if 0 in stored.shape:
            cause = f"the array is empty, with shape {stored.shape}"
        raise InputError(f"{cause}. Give at least one channel.")
    return selection


def _checked(number: int, axis: int, shape: tuple[int, ...]) -> int:
    if not -shape[axis] <= number < shape[axis]:
        raise InputError(
            f"index {number} is outside axis {axis} of shape {shape}. Indices count from 0."
        )
    return number % shape[axis]


def _list_moves_first(index: Index) -> bool:
    """NumPy's rule for a list that a slice separates from a whole number."""
    places = [place for place, item in enumerate(index) if isinstance(item, int | list)]
    return places[-1] - places[0] >= len(places)


def _boxes(shape: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """The few boxes that together hold flat positions `start` to `stop`, in order."""
    if not shape:
        yield ()
        return
    inner = math.prod(shape[1:])
    while start < stop:
        outer, offset = divmod(start, inner)
        full = 0 if offset else (stop - start) // inner
        if full:
            yield (slice(outer, outer + full), *[slice(None)] * (len(shape) - 1))
            start += full * inner
        else:
            end = min(inner, offset + stop - start)
            for box in _boxes(shape[1:], offset, end):
                yield (slice(outer, outer + 1), *box)
            start += end - offset


def _gather(stored: Stored, positions: Sequence[Positions]) -> np.ndarray:
    """Read lists and backward slices through the forward slices that every format has."""
    box, directions = [], []
    for axis, taken in enumerate(positions):
        if isinstance(taken, list):
            before, after = positions[:axis], positions[axis + 1 :]
            parts = [_gather(stored, [*before, range(at, at + 1), *after]) for at in taken]
            return np.concatenate(parts, axis)
        low, high = sorted((taken[0], taken[-1]))
        box.append(slice(low, high + 1, abs(taken.step) if high > low else 1))
        directions.append(slice(None, None, 1 if taken.step > 0 else -1))
    return np.asarray(stored.read(tuple(box))[tuple(directions)])
