"""The arrays that every format's reader hands over, and NumPy's indexing on them.

A file may be larger than memory, so nothing is read until it is needed. A `LazyArray` can read any
box of its entries. A `Selection` applies the user's index to one, and turns a request for some of
its rows into a few such boxes.
"""

import errno
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from mcsec.errors import InputError
from mcsec.files.address import Index
from mcsec.files.names import FROM_POLAR, polar_names

Box = tuple[slice, ...]
"""A block of an array: one slice for each axis, with explicit bounds and a positive step."""
Positions = range | list[int]

_MOST_SHOWN = 6
_UNFINISHED = (
    "part of the dataset was never written, and reads as its fill value, usually zero. "
    "If the file is unfinished, select the written draws with an index such as [:1000]."
)
_SYSTEM_FAULTS = {errno.EACCES, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOLCK, errno.ESTALE}
_PART_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"), ("i", "q"))


@dataclass(frozen=True)
class LazyArray:
    """An array of numbers that is read a box at a time, with what its file says about it."""

    shape: tuple[int, ...]
    fetch: Callable[[Box], np.ndarray]
    """Returns a box in the file's own type, which may be masked, or records of two parts."""
    dimensions: tuple[str | None, ...] = ()
    """The names of the axes, if the format has any."""
    is_auxiliary: bool = False
    """Whether it is read only when asked for by name, as a netCDF coordinate is."""
    is_complex: bool = False
    """Whether its type or spelling is complex, even if every imaginary part is zero."""
    is_matrix: bool = False
    """Whether its last two axes are a table or a MATLAB matrix, which can't have fewer than two."""
    is_unfinished: bool = False
    """Whether part of it was never written."""
    origin: Callable[[int], str] | None = None
    """Names the line of a table, or the file, behind a position on the first axis."""
    stars: tuple[str, ...] = ()
    """What `*` stood for at each position of the first axis, if that stacks a pattern's matches."""
    labels: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """The names of the positions, for each axis that holds the two parts of complex numbers."""
    polar: str = ""
    """The columns of a table that its header calls magnitudes or phases, ready for a message."""
    empty_rows: tuple[int, ...] = ()
    """The rows of a table that follow a line with nothing but separators."""
    guesses: tuple[str, ...] = ()
    """What the reader had to assume. Each becomes a warning."""
    notes: tuple[str, ...] = ()
    """What the reader left out because the file said what it was. Each is shown before a run."""

    def read(self, box: Box) -> np.ndarray:
        """Return the box as complex128, with NaN where an entry is masked."""
        with library_errors():
            values = self.fetch(box)
        if fields := _part_fields(values.dtype):
            return combine(*(_filled(values[name]) for name in fields))
        return _filled(values)


@dataclass(frozen=True)
class Unusable:
    """A variable that can't be read, which is an error only if it is the one that the user wants.

    `reason` continues a sentence that starts with the variable's name. An auxiliary variable is
    passed over when the user names none.
    """

    reason: str
    is_auxiliary: bool = False


Variable = LazyArray | Unusable
Catalog = dict[str, Variable]
"""The variables of one file, by name. The only array of a .npy file has the name ""."""


def not_numbers(kind: object) -> Unusable:
    return Unusable(f"holds {kind}, not real or complex numbers.", is_auxiliary=True)


def if_numeric(dtype: np.dtype, array: LazyArray) -> Variable:
    """Return `array` if `dtype` holds real or complex numbers, and otherwise why it is unusable."""
    if dtype.kind == "c" or _part_fields(dtype):
        return replace(array, is_complex=True)
    if dtype.kind in "iuf":
        return array
    if dtype.kind == "V" and np.can_cast(dtype, np.complex128):  # JAX's bfloat16 and its kin
        return array
    if dtype.names:
        fix = FROM_POLAR if any(polar_names(dtype.names)) else "Name two fields real, imag."
        return Unusable(f"holds records of {', '.join(dtype.names)}. {fix}")
    kinds = {"b": "true/false values", "U": "text", "S": "text", "O": "text or other objects"}
    return not_numbers(kinds.get(dtype.kind, dtype))


def in_memory(array: np.ndarray) -> Variable:
    return if_numeric(array.dtype, LazyArray(array.shape, array.__getitem__))


def join_parts(real: LazyArray, imag: LazyArray) -> Variable:
    """Join two real arrays into one complex array."""
    if (real.shape, real.dimensions) != (imag.shape, imag.dimensions):
        return Unusable(
            f"has real and imaginary parts whose axes differ: {real.dimensions or real.shape} "
            f"and {imag.dimensions or imag.shape}. Save both with the same axes."
        )

    def fetch(box: Box) -> np.ndarray:
        parts = real.read(box), imag.read(box)
        if any(part.imag.any() for part in parts):
            raise InputError("a real or imaginary part is itself complex. Save each as real.")
        return combine(parts[0].real, parts[1].real)

    return replace(real, fetch=fetch, is_complex=True, guesses=real.guesses + imag.guesses)


def combine(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """Return `real + 1j * imag`, without the multiplication that makes NaN of an infinity."""
    values = np.empty(real.shape, np.complex128)
    values.real, values.imag = real.real, imag.real
    return values


def first_few(texts: Sequence[str], separator: str = ", ") -> str:
    """Join the first few texts for a message, with "..." for any others."""
    return separator.join([*texts[:_MOST_SHOWN], *["..."] * (len(texts) > _MOST_SHOWN)])


def listing(noun: str, items: Sequence[object]) -> str:
    """Name some things for a message, such as "lines 3, 7"."""
    return f"{noun}{'s' * (len(items) > 1)} {first_few([str(item) for item in items])}"


@contextmanager
def library_errors() -> Iterator[None]:
    """Turn a library's failure on a file, whatever type it raises, into an InputError."""
    try:
        yield
    except (InputError, Warning):
        raise
    except MemoryError as error:
        raise InputError(
            "the file is too large for memory, or says that it is. Save it as .npy, netCDF, HDF5 "
            "or MATLAB v7.3, which are read a piece at a time."
        ) from error
    except ImportError as error:
        raise InputError(
            f"the library that reads this format can't be loaded ({error}). Reinstall it."
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _SYSTEM_FAULTS:
            raise InputError(
                f"the system couldn't read the file: {os.strerror(error.errno)}."
            ) from error
        raise InputError(
            f"the file can't be read ({error or type(error).__name__}). It may be damaged, cut "
            "short or still being written: copy or save it again."
        ) from error


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """Return the fields of a record type that hold a real and an imaginary part, if any do."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in _PART_FIELDS:
        if names.keys() == {real, imag} and all(dtype[n].kind in "iuf" for n in names.values()):
            return names[real], names[imag]
    return None


def _filled(values: np.ndarray) -> np.ndarray:
    # A value beyond float64 becomes infinite, and is reported later with its index.
    with np.errstate(over="ignore", invalid="ignore"):
        filled = np.asarray(np.ma.getdata(values), dtype=np.complex128)
    return np.where(np.ma.getmask(values), np.nan, filled) if np.ma.is_masked(values) else filled


@dataclass(frozen=True)
class Selection:
    """A NumPy index applied to a `LazyArray`, without reading anything yet."""

    array: LazyArray
    positions: tuple[Positions, ...]
    """What the index takes along each axis of `array`."""
    axes: tuple[int | None, ...]
    """The axis of `array` behind each axis of the result, or None for one that the index added."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if axis is None else len(self.positions[axis]) for axis in self.axes)

    @property
    def dimensions(self) -> tuple[str | None, ...]:
        names = self.array.dimensions
        return tuple(names[axis] if names and axis is not None else None for axis in self.axes)

    @property
    def guesses(self) -> tuple[str, ...]:
        """The array's guesses, and a warning if all of an unfinished array is taken."""
        if self.array.is_unfinished and math.prod(self.shape) == math.prod(self.array.shape):
            return (*self.array.guesses, _UNFINISHED)
        return self.array.guesses

    def labels(self, axis: int) -> list[str]:
        """Return the names of the positions along an axis, if a pattern or the file gives any."""
        known, source = {0: self.array.stars, **self.array.labels}, self.axes[axis]
        if source is None or not known.get(source):
            return []
        return [known[source][at] for at in self.positions[source]]

    def with_last(self, *moved: int | None) -> "Selection":
        """Move those axes to the end, in that order. None adds an axis of length 1."""
        others = [source for axis, source in enumerate(self.axes) if axis not in moved]
        last = [None if axis is None else self.axes[axis] for axis in moved]
        return replace(self, axes=(*others, *last))

    def along(self, axis: int, item: int | slice | list[int]) -> "Selection":
        """Apply a further index to one axis, which must be longer than 1."""
        source, positions, axes = self.axes[axis], list(self.positions), list(self.axes)
        assert source is not None
        if isinstance(item, int):
            item = slice(item, item + 1)
            del axes[axis]
        taken = positions[source]
        positions[source] = [taken[at] for at in item] if isinstance(item, list) else taken[item]
        return replace(self, positions=tuple(positions), axes=tuple(axes) or (None,))

    def read(self, start: int, stop: int, leading: int) -> np.ndarray:
        """Flatten the first `leading` axes in C order, and read positions `start` to `stop`."""
        boxes = _boxes(self.shape[:leading], start, stop)
        pieces = [self._read_box(box).reshape(-1, *self.shape[leading:]) for box in boxes]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def locate(self, entry: int) -> str:
        """Say where an entry of the selection, counted in C order, is in the user's own array."""
        place = [positions[0] for positions in self.positions]
        for axis, offset in zip(self.axes, np.unravel_index(entry, self.shape), strict=True):
            if axis is not None:
                place[axis] = self.positions[axis][int(offset)]
        origin = f" ({self.array.origin(place[0])})" if self.array.origin else ""
        return f"index {place}{origin}"

    def _read_box(self, leading_box: Box) -> np.ndarray:
        positions = list(self.positions)
        for axis, span in zip(self.axes, leading_box, strict=False):
            if axis is not None:
                positions[axis] = positions[axis][span]
        kept = [axis for axis in self.axes if axis is not None]
        dropped = [axis for axis in range(len(positions)) if axis not in kept]
        return _gather(self.array, positions).transpose(dropped + kept)


def select(array: LazyArray, index: Index) -> Selection:
    """Apply a NumPy index without reading the array. A single number counts as a vector of one."""
    used = sum(item is not None and item is not ... for item in index)
    if used > len(array.shape):
        raise InputError(f"the index has {used} axes, but the array has shape {array.shape}.")
    items = list(index if ... in index else (*index, ...))
    gap = items.index(...)
    items[gap : gap + 1] = [slice(None)] * (len(array.shape) - used)

    positions: list[Positions] = []
    axes: list[int | None] = []
    for item in items:
        axis = len(positions)
        if item is None:
            axes.append(None)
        elif isinstance(item, int):
            first = _checked(item, axis, array.shape)
            positions.append(range(first, first + 1))
        elif isinstance(item, list):
            positions.append([_checked(number, axis, array.shape) for number in item])
            axes.insert(0 if _list_moves_first(index) else len(axes), axis)
        elif isinstance(item, slice):
            positions.append(range(array.shape[axis])[item])
            axes.append(axis)
    selection = Selection(array, tuple(positions), tuple(axes) or (None,))
    if 0 in selection.shape:
        cause = f"the index selects nothing from shape {array.shape}"
        if 0 in array.shape:
            cause = f"the array is empty, with shape {array.shape}"
        raise InputError(f"{cause}. Give at least one channel.")
    return selection


def _checked(number: int, axis: int, shape: tuple[int, ...]) -> int:
    if not -shape[axis] <= number < shape[axis]:
        raise InputError(
            f"index {number} is outside axis {axis} of shape {shape}. Indices count from 0."
        )
    return number % shape[axis]


def _list_moves_first(index: Index) -> bool:
    """Whether the list's axis goes first, as in NumPy if a slice parts it from a whole number."""
    places = [place for place, item in enumerate(index) if isinstance(item, int | list)]
    return places[-1] - places[0] >= len(places)


def _boxes(shape: Sequence[int], start: int, stop: int) -> Iterator[tuple[slice, ...]]:
    """Yield the few boxes that together hold positions `start` to `stop`, counted in C order."""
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


def _gather(array: LazyArray, positions: Sequence[Positions]) -> np.ndarray:
    """Read any positions, lists and backward slices included, through forward slices."""
    box, directions = [], []
    for axis, taken in enumerate(positions):
        if isinstance(taken, list):
            before, after = positions[:axis], positions[axis + 1 :]
            parts = [_gather(array, [*before, range(at, at + 1), *after]) for at in taken]
            return np.concatenate(parts, axis)
        low, high = sorted((taken[0], taken[-1]))
        box.append(slice(low, high + 1, abs(taken.step) if high > low else 1))
        directions.append(slice(None, None, 1 if taken.step > 0 else -1))
    return np.asarray(array.read(tuple(box))[tuple(directions)])


def usable(variable: Variable, name: str) -> LazyArray:
    """Return the variable's array, or raise InputError with the reason that it has none."""
    if isinstance(variable, Unusable):
        raise InputError(f"{name} {variable.reason}")
    return variable
