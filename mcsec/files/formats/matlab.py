"""MATLAB's .mat files: versions 4 to 7 through SciPy, and version 7.3, which is HDF5.

Each variable becomes a tree of cell arrays, structs and arrays, which `nested` flattens. Arrays
have their axes in the order that MATLAB shows.
"""

import io
import re
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np

from mcsec.files.address import Address
from mcsec.files.array import Catalog, Unusable, in_memory, not_numbers
from mcsec.files.formats.hdf5 import column_major, open_hdf5, text_of, using
from mcsec.files.nested import CellArray, Node, flatten

_NUMERIC_NAMES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}

SPARSE = Unusable("is a sparse matrix. Save full(...) of it.")
LOGICAL = not_numbers("true/false values")
TEXT = not_numbers("text")

# Objects that can't hold channels, and so are passed over when no variable is named.
_NEVER_CHANNELS = {"string", "datetime", "duration", "categorical", "function_handle", "range"}

# The codes of the version 5 format: types of element, classes of array, and its flags.
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR_CLASS, _SPARSE_CLASS, _NUMERIC_CLASSES = 4, 5, range(6, 16)
_FUNCTION_CLASS, _OPAQUE_CLASS = 16, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_START_BYTES = 4096  # Enough of a variable to hold its name and class.


def read_mat(address: Address, stack: ExitStack) -> Catalog:
    """Read a .mat file of version 4 to 7, loading only the variables that may be meant."""
    from scipy.io import loadmat, whosmat

    with address.path.open("rb") as file:
        if b"\0" in file.read(4):  # Version 4 has only plain matrices.
            found: dict[str, Unusable | None] = {
                name: None for name, *_ in whosmat(file) if _is_wanted(name, address)
            }
        else:
            found = dict(_checked_variables(file, address))
        names = [name for name, unusable in found.items() if unusable is None]
        loaded = loadmat(file, spmatrix=False, variable_names=names) if names else {}
    return matlab_catalog((name, found[name] or _loaded_node(loaded[name])) for name in found)


def read_mat_hdf5(address: Address, stack: ExitStack) -> Catalog:
    """Read a .mat file of version 7.3, whose plain arrays stay on disk until they are needed."""
    with using("h5py") as h5py:
        file = open_hdf5(h5py, address, stack)
        names = [name for name in file if _is_wanted(name, address)]
        return matlab_catalog((name, _hdf5_node(file[name], file)) for name in names)


def _is_wanted(name: str, address: Address) -> bool:
    """Whether the address may mean this variable. A prefix also finds NAME_real and NAME_imag."""
    root = re.split(r"[.*]", address.variable or "")[0]
    return bool(name) and name.startswith(root) and not name.startswith(("#", "__"))


def _loaded_node(value: Any) -> Node:
    """Convert a value that `scipy.io.loadmat` returned."""
    if value is None:  # SciPy's form of a struct with no fields
        return {}
    if hasattr(value, "toarray"):
        return SPARSE
    if type(value) is not np.ndarray:
        return other_object(_class_of(value))
    if value.dtype.names:
        structs: list[Node] = [
            {field: _loaded_node(record[field]) for field in value.dtype.names}
            for record in value.flat
        ]
        return structs[0] if value.size == 1 else CellArray(value.shape, structs)
    if value.dtype.hasobject:
        return CellArray(value.shape, [_loaded_node(item) for item in value.flat])
    return in_memory(value)


def _class_of(value: Any) -> str:
    """Return the class of an object inside a struct or cell, if SciPy shows it."""
    if type(value).__name__ == "MatlabFunction":
        return "function_handle"
    for field in {"s2", "_Class"}.intersection(value.dtype.names or ()):
        return text_of(value[field].flat[0])
    return str(getattr(value, "classname", ""))


def _hdf5_node(item: Any, file: Any, *, in_cell: bool = False) -> Node:
    """Convert a group or dataset of a version 7.3 file."""
    kind = text_of(item.attrs.get("MATLAB_class", ""))
    if "MATLAB_sparse" in item.attrs:
        return SPARSE
    if kind in ("char", "logical"):
        return LOGICAL if kind == "logical" else TEXT
    if item.attrs.get("MATLAB_empty"):
        return in_memory(np.empty((0, 0)))
    if hasattr(item, "keys"):
        if kind not in ("struct", ""):
            return other_object(kind)
        return {field: _hdf5_node(item[field], file, in_cell=in_cell) for field in item}
    if item.dtype.hasobject:  # References: a cell array, or one field of a struct array.
        references = item[()].T
        nodes = [_hdf5_node(file[target], file, in_cell=True) for target in references.flat]
        return CellArray(references.shape, nodes)
    if kind and kind not in _NUMERIC_NAMES:
        return other_object(kind)
    if in_cell:  # Thousands of small datasets take more memory open than read.
        return in_memory(np.asarray(item[()]).T)
    return column_major(item)


def other_object(kind: str = "") -> Unusable:
    """Describe an object of class `kind`, with the way to get an array from it."""
    what = f"of class {kind}" if kind else "such as a table or string"
    way = "table2array(...) of it" if kind.endswith("table") else "its numbers as a plain array"
    return Unusable(f"is a MATLAB object, {what}. Save {way}.", kind in _NEVER_CHANNELS)


def matlab_catalog(nodes: Iterable[tuple[str, Node]]) -> Catalog:
    """Flatten a MATLAB or Octave file's variables into named arrays."""
    return {
        key: variable
        for name, node in nodes
        for key, variable in flatten(name, node, is_matlab=True)
    }


def _checked_variables(file: IO[bytes], address: Address) -> Iterator[tuple[str, Unusable | None]]:
    """List the wanted variables of a version 5 to 7 file, each with any reason not to load it.

    SciPy can't list a file that holds an object such as a string, and a damaged tag can crash the
    interpreter inside it. So the tags are walked here first, and damage raises ValueError.
    """
    size_of_file = file.seek(0, io.SEEK_END)
    if size_of_file < _HEADER_BYTES:
        raise ValueError("its header is incomplete")
    file.seek(_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    while file.tell() < size_of_file:
        kind, size = struct.unpack(f"{order}II", file.read(8))
        first, start = file.tell(), file.read(min(size, _START_BYTES))
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, _START_BYTES)[8:]
        name, unusable = _name_and_class(io.BytesIO(start), order)
        if _is_wanted(name, address):
            file.seek(first)
            if unusable is None and kind == _COMPRESSED:
                unpacked = io.BytesIO(zlib.decompressobj().decompress(file.read(size)))
                _check_matrix(unpacked, struct.unpack(f"{order}4xI", unpacked.read(8))[0], order)
            elif unusable is None:
                _check_matrix(file, size, order)
            yield name, unusable
        file.seek(first + size)


def _name_and_class(matrix: IO[bytes], order: str) -> tuple[str, Unusable | None]:
    """Read a variable's name from its start, and any reason in its class not to load it."""

    def element() -> str:
        tag = matrix.read(8)
        kind, length = struct.unpack(f"{order}II", tag)
        data = (
            tag[4 : 4 + (kind >> 16)] if kind >> 16 else matrix.read(length + -length % 8)[:length]
        )
        return data.decode("latin-1")

    (flags,) = struct.unpack(f"{order}8xI4x", matrix.read(16))
    if flags & 0xFF == _OPAQUE_CLASS:
        name, _, kind = element(), element(), element()
        return name, other_object(kind)
    _, name = element(), element()
    if flags & 0xFF == _FUNCTION_CLASS:
        return name, other_object("function_handle")
    return name, LOGICAL if flags & _LOGICAL_FLAG else None


def _check_matrix(file: IO[bytes], size: int, order: str) -> None:
    """Raise ValueError unless the matrix that comes next has the elements that SciPy expects."""
    if size == 0:
        return
    end = file.tell() + size
    (flags,) = struct.unpack(f"{order}8xI4x", file.read(16))
    parts = 2 if flags & _COMPLEX_FLAG else 1
    # Dimensions and name, then the values. Cells and structs go on with matrices of their own.
    expected = {_CHAR_CLASS: 3, _SPARSE_CLASS: 4 + parts} | dict.fromkeys(
        _NUMERIC_CLASSES, 2 + parts
    )
    elements = 0
    while file.tell() < end and elements != expected.get(flags & 0xFF):
        # Octave overstates the size of a short char matrix, so go on from where each element's
        # values end, as SciPy does.
        tag = file.read(8)
        if len(tag) < 8 or file.tell() > end:
            file.seek(-len(tag), io.SEEK_CUR)
            break
        kind, length = struct.unpack(f"{order}II", tag)
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            kind, length = kind & 0xFFFF, 0
        if kind == _MATRIX and flags & 0xFF not in expected:
            _check_matrix(file, length, order)
        elif kind in _DATA_TYPES:
            file.seek(length + -length % 8, io.SEEK_CUR)
        else:
            raise ValueError(f"unknown element type {kind}")
        elements += 1
    if elements < expected.get(flags & 0xFF, 0):
        raise ValueError("a matrix lacks its values")
