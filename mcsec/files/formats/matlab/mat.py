"""MATLAB's .mat: versions 4 to 7 through SciPy, and 7.3, which is HDF5 with reversed axes."""

import re
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import numpy as np

from mcsec.files.formats.libraries import open_hdf5, reading, text_of, using
from mcsec.files.formats.matlab import kinds
from mcsec.files.formats.matlab.tags import check_tags, list_variables
from mcsec.files.nested import Cells, Node
from mcsec.files.notation import Address
from mcsec.files.stored import Catalog, Stored, if_numeric, in_memory

_NUMERIC_CLASSES = {"double", "single"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def read_mat(address: Address, stack: ExitStack) -> Catalog:
    from scipy.io import loadmat, whosmat

    with address.path.open("rb") as file:
        is_version_4 = b"\0" in file.read(4)
        # SciPy can't list a file that holds an object, such as a string.
        listed = (
            [(name, None) for name, *_ in whosmat(file)] if is_version_4 else list_variables(file)
        )
        classes = dict(listed)
        names = _wanted(classes, address)
        loaded = [name for name in names if classes[name] is None]
        if not is_version_4:
            check_tags(file, [name in loaded for name, _ in listed])
        contents = loadmat(file, spmatrix=False, variable_names=loaded) if loaded else {}
    return kinds.catalog(
        (name, _loaded_node(contents[name]) if name in loaded else _not_loaded(classes[name] or ""))
        for name in names
    )


def read_mat_hdf5(address: Address, stack: ExitStack) -> Catalog:
    with using("h5py") as h5py:
        file = open_hdf5(h5py, address, stack)
        names = _wanted(file, address)
        return kinds.catalog((name, _hdf5_node(file[name], file)) for name in names)


def _wanted(names: Iterable[str], address: Address) -> list[str]:
    """The variables worth loading. A prefix also finds NAME_real and NAME_imag."""
    root = re.split(r"[.*]", address.variable or "")[0]
    return [
        name
        for name in names
        if name.startswith(root) and name and not name.startswith(("#", "__"))
    ]


def _not_loaded(kind: str) -> Node:
    return kinds.LOGICAL if kind == "logical" else kinds.other_object(kind)


def _loaded_node(value: Any) -> Node:
    if value is None:  # SciPy's form of a struct with no fields
        return {}
    if hasattr(value, "toarray"):
        return kinds.SPARSE
    if type(value) is not np.ndarray:
        return kinds.other_object(_class_of(value))
    if value.dtype.names:
        structs: list[Node] = [
            {field: _loaded_node(record[field]) for field in value.dtype.names}
            for record in value.flat
        ]
        return structs[0] if value.size == 1 else Cells(value.shape, structs)
    if value.dtype.hasobject:
        return Cells(value.shape, [_loaded_node(item) for item in value.flat])
    return in_memory(value)


def _class_of(value: Any) -> str:
    """The class of an object inside a struct or cell, where SciPy shows it."""
    if type(value).__name__ == "MatlabFunction":
        return "function_handle"
    for field in {"s2", "_Class"}.intersection(value.dtype.names or ()):
        return text_of(value[field].flat[0])
    return str(getattr(value, "classname", ""))


def _hdf5_node(item: Any, file: Any, *, in_cell: bool = False) -> Node:
    kind = text_of(item.attrs.get("MATLAB_class", ""))
    if "MATLAB_sparse" in item.attrs:
        return kinds.SPARSE
    if kind in ("char", "logical"):
        return kinds.LOGICAL if kind == "logical" else kinds.TEXT
    if item.attrs.get("MATLAB_empty"):
        return in_memory(np.empty((0, 0)))
    if hasattr(item, "keys"):
        if kind not in ("struct", ""):
            return kinds.other_object(kind)
        return {field: _hdf5_node(item[field], file, in_cell=in_cell) for field in item}
    if item.dtype.hasobject:  # References: a cell array, or one field of a struct array.
        references = item[()].T
        nodes = [_hdf5_node(file[target], file, in_cell=True) for target in references.flat]
        return Cells(references.shape, nodes)
    if kind and kind not in _NUMERIC_CLASSES:
        return kinds.other_object(kind)
    if in_cell:  # Thousands of small datasets take more memory open than read.
        return in_memory(np.asarray(item[()]).T)
    fetch = reading("h5py", lambda box: item[box[::-1]].T)
    return if_numeric(item.dtype, Stored(item.shape[::-1], fetch))
