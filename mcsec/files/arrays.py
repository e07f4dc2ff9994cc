"""Channels given as Python objects."""

import numbers
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from mcsec.files.catalog import usable
from mcsec.files.hdf5_lock import HDF5_LOCK
from mcsec.files.nested import Cells, Node, flatten
from mcsec.files.stored import Box, Stored, Unusable, if_numeric, in_memory, not_numbers
from mcsec.files.tables.names import labels_of_parts


def from_python(value: Any) -> Stored:
    [(name, variable)] = flatten("the array", _node(value))
    return usable(variable, name)


def _node(value: Any) -> Node:
    # A DataArray can only exist if xarray is already imported.
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(value, xarray.DataArray):
        return _from_data_array(value)
    if hasattr(value, "toarray"):
        return Unusable("is a sparse matrix. Give its .toarray().")
    if isinstance(value, list | tuple):
        return _from_sequence(value)
    if isinstance(value, numbers.Number) and not isinstance(value, bool):
        number = complex(value)  # type: ignore[call-overload]
        return in_memory(
            np.asarray(number if number.imag or np.iscomplexobj(value) else number.real)
        )
    if value is None:
        return in_memory(np.asarray(np.nan))
    try:
        array = np.asanyarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        return not_numbers(f"a {type(value).__name__} that NumPy can't convert ({error})")
    if not array.dtype.hasobject:
        variable = in_memory(array)
        if hasattr(value, "columns") and isinstance(variable, Stored):  # A DataFrame
            return replace(variable, labels=labels_of_parts([(), value.columns]))
        return variable
    if array.ndim == 0:
        return not_numbers(f"a {type(value).__name__}")
    if array.ndim == 2 and array.size in array.shape and np.ndim(array.flat[0]) >= 2:
        array = array.ravel()  # A row or column of cells, as scipy.io.loadmat returns it.
    return _from_sequence(array.tolist())


def _from_data_array(array: Any) -> Node:
    def fetch(box: Box) -> np.ndarray:
        with HDF5_LOCK:  # It may still be in a netCDF file.
            return array.variable[box].to_numpy()

    coordinates = (array.indexes.get(name, ()) for name in array.dims)
    labels = labels_of_parts(index if len(index) == 2 else () for index in coordinates)
    stored = Stored(array.shape, fetch, tuple(map(str, array.dims)), labels=labels)
    return if_numeric(array.dtype, stored)


def _from_sequence(items: list | tuple) -> Node:
    if not _holds_masks(items):
        try:
            array = np.asarray(items)
        except (TypeError, ValueError, RuntimeError):
            pass  # Going through the items finds which of them is at fault.
        else:
            if not array.dtype.hasobject:
                return in_memory(array)
    return Cells((len(items),), [_node(item) for item in items])


def _holds_masks(items: list | tuple) -> bool:
    """NumPy drops the masks of arrays inside a list."""
    return any(
        _holds_masks(item) if isinstance(item, list | tuple) else np.ma.isMaskedArray(item)
        for item in items
    )
