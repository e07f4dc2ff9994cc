"""What every format hands over: named arrays that are read one box at a time."""

import errno
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mcsec.errors import InputError
from mcsec.files.tables.names import FROM_POLAR, polar_names

Box = tuple[slice, ...]
"""One slice for each axis, with explicit bounds and a positive step."""

_MOST_SHOWN = 6
_SYSTEM_FAULTS = {errno.EACCES, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOLCK, errno.ESTALE}
_PART_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"), ("real", "imaginary"), ("i", "q"))


@dataclass(frozen=True)
class Stored:
    """An array of numbers, wherever it is kept."""

    shape: tuple[int, ...]
    fetch: Callable[[Box], Any]
    dimensions: tuple[str | None, ...] = ()
    is_auxiliary: bool = False
    """Read only when asked for by name, as a netCDF coordinate is."""
    origin: Callable[[int], str] | None = None
    """Where a position along the first axis came from: a line of a table, or one of many files."""
    stars: tuple[str, ...] = ()
    """For the matches of a pattern: what `*` stood for in each."""
    labels: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """For an axis that holds the parts of complex numbers: what the file calls each position."""
    polar: str = ""
    """For a table: the columns that are magnitudes or phases, and so no channels."""
    empty_rows: tuple[int, ...] = ()
    """For a table: the rows that followed a line of nothing but separators."""
    doubt: str | None = None
    """A warning for whoever uses the whole array."""
    is_complex: bool = False
    """By its type or spelling, even if every imaginary part is zero."""
    is_matrix: bool = False
    """Whether the last two axes are a table or a MATLAB matrix, which can't have fewer."""
    guesses: tuple[str, ...] = ()
    """Warnings of what the reader had to assume."""
    notes: tuple[str, ...] = ()
    """What the reader left out because the file said what it was."""

    def read(self, box: Box) -> np.ndarray:
        """The box as complex128, with NaN where an entry is masked."""
        with decoding():
            values = self.fetch(box)
        if fields := _part_fields(values.dtype):
            return combine(*(_filled(values[name]) for name in fields))
        return _filled(values)


@dataclass(frozen=True)
class Unusable:
    """A variable that can't be read as channels. `reason` continues a sentence about it."""

    reason: str
    is_auxiliary: bool = False


Variable = Stored | Unusable
Catalog = dict[str, Variable]

PICKLED = Unusable(
    "holds pickled Python objects, which are never loaded because they can run code. "
    "Save a plain array of numbers, such as np.stack(channels)."
)


def not_numbers(kind: object) -> Unusable:
    return Unusable(f"holds {kind}, not real or complex numbers.", is_auxiliary=True)


def if_numeric(dtype: np.dtype, stored: Stored) -> Variable:
    """`stored`, unless its type is not a number."""
    if dtype.kind == "c" or _part_fields(dtype):
        return replace(stored, is_complex=True)
    if dtype.kind in "iuf":
        return stored
    if dtype.kind == "V" and np.can_cast(dtype, np.complex128):  # JAX's bfloat16 and its kin
        return stored
    if dtype.names:
        fix = FROM_POLAR if any(polar_names(dtype.names)) else "Name two fields real, imag."
        return Unusable(f"holds records of {', '.join(dtype.names)}. {fix}")
    kinds = {"b": "true/false values", "U": "text", "S": "text", "O": "text or other objects"}
    return not_numbers(kinds.get(dtype.kind, dtype))


def in_memory(array: np.ndarray) -> Variable:
    return if_numeric(array.dtype, Stored(array.shape, array.__getitem__))


def join_parts(real: Stored, imag: Stored) -> Variable:
    """One complex array from two real ones."""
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
    """`real + 1j * imag`, without the arithmetic that would spread an infinity."""
    values = np.empty(real.shape, np.complex128)
    values.real, values.imag = real.real, imag.real
    return values


def first_few(texts: Sequence[str], separator: str = ", ") -> str:
    return separator.join([*texts[:_MOST_SHOWN], *["..."] * (len(texts) > _MOST_SHOWN)])


def whole(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, length, 1) for length in shape)


@contextmanager
def decoding() -> Iterator[None]:
    """Report a library's failure on a file as bad input. They raise nearly every type."""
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


@contextmanager
def blaming(label: str) -> Iterator[None]:
    """Start the message of any InputError with the key and file at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from error.__cause__


def _part_fields(dtype: np.dtype) -> tuple[str, str] | None:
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
