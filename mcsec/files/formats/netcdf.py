"""netCDF, classic and version 4. The library applies fill values and scale factors."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from mcsec.errors import InputError
from mcsec.files.formats.libraries import (
    LibraryError,
    close_later,
    is_scale,
    open_hdf5,
    reading,
    text_of,
    using,
)
from mcsec.files.notation import Address
from mcsec.files.stored import (
    Box,
    Catalog,
    Stored,
    Unusable,
    Variable,
    if_numeric,
    join_parts,
    not_numbers,
)
from mcsec.files.tables.names import find_parts, labels_of_parts

# What writers call a last dimension that holds the real and the imaginary part.
_PART_DIMENSIONS = {"complex", "ri", "reim", "re_im", "real_imag", "_pfnc_complex"}
_CONVERSIONS = {"scale_factor", "add_offset", "_Unsigned", "valid_min", "valid_max", "valid_range"}


def read_netcdf(address: Address, stack: ExitStack) -> Catalog:
    try:
        return _through_netcdf4(address, stack)
    except LibraryError as error:
        # Some wheels of netCDF4 stop working once h5py is imported, which reads version 4 too.
        with using("h5py") as h5py:
            if not h5py.is_hdf5(address.path):
                raise
            return dict(_walk_hdf5(open_hdf5(h5py, address, stack), "", str(error)))


def _through_netcdf4(address: Address, stack: ExitStack) -> Catalog:
    with using("netCDF4") as library:
        # An absolute path, which the library can't take for an address.
        file = close_later(library.Dataset(address.path.absolute()), stack)
        # The library reads the lost end of a classic file as zeros.
        is_classic = file.data_model.startswith("NETCDF3")
        if is_classic and address.path.stat().st_size < _classic_size(file):
            raise InputError("the file is cut short. Copy or save it again.")
        return dict(_walk(file, ""))


def _walk(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    coordinates = set(group.dimensions)
    for variable in group.variables.values():
        coordinates.update(str(getattr(variable, "coordinates", "")).split())
    for name, variable in group.variables.items():
        yield prefix + name, _variable(variable, name in coordinates)
    for name, child in group.groups.items():
        yield from _walk(child, f"{prefix}{name}/")


def _variable(variable: Any, is_coordinate: bool) -> Variable:
    if type(variable.datatype).__name__ in ("VLType", "EnumType"):
        return not_numbers("text, labels or lists of varying length")
    fetch = reading("netCDF4", variable.__getitem__)
    labels = labels_of_parts(map(_two_labels, variable.get_dims()))
    stored = Stored(variable.shape, fetch, variable.dimensions, is_coordinate, labels=labels)
    return _joined(variable.dtype, stored)


def _two_labels(dimension: Any) -> list[str]:
    """The coordinate of a dimension of length 2, if that is text."""
    coordinate = dimension.group().variables.get(dimension.name)
    if len(dimension) != 2 or coordinate is None or coordinate.dtype not in (str, "S1"):
        return []
    return ["".join(map(text_of, np.ma.compressed(label))) for label in coordinate[:]]


def _walk_hdf5(group: Any, prefix: str, cause: str) -> Iterator[tuple[str, Variable]]:
    attributes = (text_of(item.attrs.get("coordinates", "")) for item in group.values())
    coordinates = " ".join(attributes).split()
    for name, item in group.items():
        if hasattr(item, "keys"):
            yield from _walk_hdf5(item, f"{prefix}{name}/", cause)
        elif hasattr(item, "shape"):
            is_coordinate = name in coordinates or is_scale(item)
            if _CONVERSIONS.intersection(item.attrs):
                reason = f"is packed or has a valid range, which only netCDF4 applies. But {cause}"
                yield prefix + name, Unusable(reason, is_coordinate)
            else:
                yield prefix + name, _hdf5_variable(item, is_coordinate)


def _hdf5_variable(dataset: Any, is_coordinate: bool) -> Variable:
    def fetch(box: Box) -> np.ndarray:
        values = np.asarray(dataset[box])
        return np.ma.masked_where(np.isin(values, fills), values) if fills else values

    fills = []
    if dataset.dtype.kind in "iuf":
        fills += np.ravel(dataset.attrs.get("missing_value", ())).tolist()
        # netCDF's own fill value is never zero, which is what HDF5 reports for none.
        if dataset.fillvalue or "_FillValue" in dataset.attrs:
            fills.append(dataset.fillvalue)
    scales = (dataset.file[scale] for [scale] in dataset.attrs.get("DIMENSION_LIST", ()))
    names = tuple(scale.name.rpartition("/")[2] for scale in scales)
    return _joined(
        dataset.dtype, Stored(dataset.shape, reading("h5py", fetch), names, is_coordinate)
    )


def _joined(dtype: np.dtype, stored: Stored) -> Variable:
    """As complex numbers, if the last dimension is named as their parts."""
    shape, names, checked = stored.shape, stored.dimensions, if_numeric(dtype, stored)
    has_parts = shape[-1:] == (2,) and names and str(names[-1]).lower() in _PART_DIMENSIONS
    if not (has_parts and isinstance(checked, Stored)) or checked.is_complex:
        return checked

    order = find_parts(stored.labels.get(len(shape) - 1, ("real", "imag")))
    if order is None:
        return checked

    def part(which: int) -> Stored:
        return replace(
            stored,
            shape=shape[:-1],
            dimensions=names[:-1],
            labels={},
            fetch=lambda box: stored.fetch((*box, slice(which, which + 1, 1)))[..., 0],
        )

    return join_parts(part(order[0][0]), part(order[1][0]))


def _classic_size(file: Any) -> int:
    """The fewest bytes in which the classic format can hold this file's header and data."""
    count = 8 if file.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8
    list_start = 4 + count

    def counted(value: Any) -> int:
        if isinstance(value, str):
            size = len(value.replace("\ufffd", "?").encode())
        else:
            size = np.asarray(value).nbytes
        return count + 4 * math.ceil(size / 4)

    def attributes(owner: Any) -> int:
        sizes = (counted(name) + 4 + counted(owner.getncattr(name)) for name in owner.ncattrs())
        return list_start + sum(sizes)

    size = 4 + count + 2 * list_start + attributes(file)
    size += sum(counted(name) + count for name in file.dimensions)
    for name, variable in file.variables.items():
        size += counted(name) + count * (variable.ndim + 2) + attributes(variable) + 4 + offset
        size += math.prod(variable.shape) * variable.dtype.itemsize
    return size
