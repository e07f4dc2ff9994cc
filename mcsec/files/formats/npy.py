"""NumPy's .npy and .npz files. Pickled objects are refused, and never loaded.

`np.load(mmap_mode="r")` would keep every page that it has read in resident memory, so a .npy file
is mapped one small window at a time.
"""

import functools
import math
import mmap
import os
import zipfile
from contextlib import ExitStack
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from mcsec.errors import InputError
from mcsec.files.address import Address
from mcsec.files.array import Box, Catalog, LazyArray, Unusable, Variable, if_numeric

# Mapped pages count as resident memory, so no more than this is mapped at once.
_WINDOW_BYTES = 8 * 2**20
_PICKLED = Unusable(
    "holds pickled Python objects, which are never loaded because they can run code. "
    "Save a plain array of numbers, such as np.stack(channels)."
)
_SPARSE_INDICES = {"indices", "row", "coords", "offsets"}


def read_npy(address: Address, stack: ExitStack) -> Catalog:
    file = stack.enter_context(address.path.open("rb"))
    shape, is_fortran, dtype = _read_header(file)
    if dtype.hasobject:
        return {"": _PICKLED}
    offset = file.tell()
    size, _ = opened = _size_and_time(file)
    expected = offset + math.prod(shape) * dtype.itemsize
    if size < expected:
        raise InputError(
            f"the file is cut short: {size:,} of {expected:,} bytes. Copy or save it again."
        )
    if size > expected:
        raise InputError(
            f"the file goes on after its first array, of shape {shape}, as when np.save is "
            "called on it repeatedly. Stack the arrays and save them once."
        )

    def fetch(box: Box) -> np.ndarray:
        if _size_and_time(file) != opened:
            raise InputError("the file changed while it was in use. Run again once it is written.")
        strides = [
            dtype.itemsize * math.prod(shape[:axis] if is_fortran else shape[axis + 1 :])
            for axis in range(len(shape))
        ]
        counts = [len(range(span.start, span.stop, span.step)) for span in box]
        values = np.empty(counts, dtype, order="F" if is_fortran else "C")
        first = offset + sum(span.start * stride for span, stride in zip(box, strides, strict=True))
        steps = [span.step * stride for span, stride in zip(box, strides, strict=True)]
        _copy_strided(file, first, steps, values)
        return values

    return {"": if_numeric(dtype, LazyArray(shape, fetch))}


def read_npz(address: Address, stack: ExitStack) -> Catalog:
    archive = stack.enter_context(zipfile.ZipFile(address.path))
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    catalog = {name.removesuffix(".npy"): _member(archive, name) for name in members}
    is_sparse = {"format", "shape", "data"} <= catalog.keys() and catalog.keys() & _SPARSE_INDICES
    if is_sparse and not address.variable:
        raise InputError(
            "the file holds a sparse matrix, as scipy.sparse.save_npz writes. "
            "Save its .toarray() with np.save."
        )
    return catalog


def _member(archive: zipfile.ZipFile, name: str) -> Variable:
    """Wrap one array of an archive, which is loaded whole when it is first read."""
    with archive.open(name) as file:
        shape, _, dtype = _read_header(file)

    @functools.cache
    def load() -> np.ndarray:
        with archive.open(name) as file:
            return npy_format.read_array(file, allow_pickle=False)

    array = LazyArray(shape, lambda box: load()[box])
    return _PICKLED if dtype.hasobject else if_numeric(dtype, array)


def _read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if npy_format.read_magic(file) == (1, 0):
        return npy_format.read_array_header_1_0(file)
    return npy_format.read_array_header_2_0(file)


def _size_and_time(file: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(file.fileno())
    return status.st_size, status.st_mtime_ns


def _copy_strided(file: IO[bytes], first: int, strides: list[int], out: np.ndarray) -> None:
    """Fill `out` from byte `first` on, halving it until each part lies within one window."""
    reaches = [(count - 1) * stride for count, stride in zip(out.shape, strides, strict=True)]
    if sum(reaches) > _WINDOW_BYTES:
        axis = reaches.index(max(reaches))
        half = out.shape[axis] // 2
        low, high = np.split(out, [half], axis)
        _copy_strided(file, first, strides, low)
        _copy_strided(file, first + half * strides[axis], strides, high)
        return
    lead = first % mmap.ALLOCATIONGRANULARITY
    length = lead + sum(reaches) + out.itemsize
    with mmap.mmap(file.fileno(), length, offset=first - lead, access=mmap.ACCESS_READ) as window:
        out[...] = np.ndarray(out.shape, out.dtype, window, lead, strides)
