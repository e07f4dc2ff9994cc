"""HDF5 through h5py, and netCDF, classic and version 4, through netCDF4.

Both are read a piece at a time. Neither library is thread-safe, so every call goes through `using`,
which also tells a damaged file from a broken installation.
"""

import errno
import importlib
import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mcsec.errors import InputError
from mcsec.files.address import Address, matching_names
from mcsec.files.array import (
    Box,
    Catalog,
    LazyArray,
    Unusable,
    Variable,
    if_numeric,
    join_parts,
    not_numbers,
)
from mcsec.files.hdf5_lock import HDF5_LOCK
from mcsec.files.names import find_parts, labels_of_parts

# Enough to keep a compressed chunk from being unpacked again for each batch that it serves.
_CHUNK_CACHE_BYTES = 16 * 2**20


# What writers call a last dimension that holds the real and the imaginary part.
_PART_DIMENSIONS = {"complex", "ri", "reim", "re_im", "real_imag", "_pfnc_complex"}


@contextmanager
def using(name: str) -> Iterator[Any]:
    """Hold the lock and give the library "h5py" or "netCDF4". This works as a decorator too.

    If the library fails here, and on a new file of its own too, the error blames the installation.
    """
    with HDF5_LOCK:
        try:
            yield importlib.import_module(name)
        except (InputError, Warning, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno == errno.EAGAIN:
                raise InputError(
                    "another program has the file open for writing. Close it there, or use a copy."
                ) from error
            if _works(name):
                raise
            raise InputError(
                f"{name} doesn't work in this environment ({error}), so the file may well be good. "
                "h5py and netCDF4 each bring a copy of HDF5, and some versions clash: run "
                "`pip install --upgrade h5py netCDF4`, or take both from conda-forge."
            ) from error


def open_hdf5(h5py: Any, address: Address, stack: ExitStack) -> Any:
    """Open a file for reading until `stack` is closed. Call this inside `using("h5py")`."""
    try:
        file = h5py.File(address.path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):
            raise
        # Some network file systems have no locks.
        file = h5py.File(address.path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES, locking=False)
    stack.callback(using("h5py")(file.close))
    return file


def column_major(dataset: Any) -> Variable:
    """Wrap a dataset from MATLAB or Octave, whose axes HDF5 lists in reverse."""
    fetch = using("h5py")(lambda box: dataset[box[::-1]].T)
    return if_numeric(dataset.dtype, LazyArray(dataset.shape[::-1], fetch))


def text_of(attribute: Any) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _works(name: str) -> bool:
    """Whether the library can read a small file that it has just written."""
    try:
        scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    except OSError:
        return True  # With nowhere to try it, there is nothing to hold against it.
    with scratch as folder, suppress(Exception):
        module, path = importlib.import_module(name), Path(folder, "trial.nc")
        open_file = module.File if name == "h5py" else module.Dataset
        with open_file(path, "w") as file:
            if name == "h5py":
                file["x"] = [1.0]
            else:
                file.createVariable("x", "f8", file.createDimension("x", 1))[:] = [1.0]
        with open_file(path, "r") as file:
            return bool(file["x"][0] == 1)
    return False


def hdf5_catalog(h5py: Any, file: Any, wanted: str | None) -> Catalog:
    """List the datasets of a plain HDF5 file, and any that `wanted` reaches through a link."""
    catalog: Catalog = {}

    def add(name: str, item: Any) -> None:
        if item is None:
            catalog[name] = Unusable("is a link to a file or dataset that isn't there.")
        elif "pandas_type" in item.attrs:
            raise InputError("the file is a pandas store. Save frame.to_numpy() with np.save.")
        elif isinstance(item, h5py.Dataset):
            catalog[name] = _hdf5_variable(item)

    file.visititems(add)
    # `visititems` doesn't follow soft or external links.
    for name, item in _named(file, wanted.split("/"), "") if wanted else ():
        if name not in catalog:
            add(name, item)
    return catalog


def _named(item: Any, parts: list[str], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield what a path leads to, where any component may hold `*`. A broken link gives None."""
    if not parts or item is None:
        yield "/".join([prefix, *parts]).strip("/"), item
    elif hasattr(item, "keys"):
        for name, _ in matching_names(item, parts[0]):
            yield from _named(item.get(name), parts[1:], f"{prefix}/{name}")


def _hdf5_variable(dataset: Any) -> Variable:
    if dataset.shape is None:
        return not_numbers("nothing")
    if missing := _missing_filter(dataset):
        return Unusable(
            f"is compressed with the filter {missing}, which h5py lacks. "
            'Save it with compression="gzip", or import hdf5plugin before mcsec runs.'
        )
    attributes = dataset.attrs

    @using("h5py")
    def fetch(box: Box) -> np.ndarray:
        values = np.asarray(dataset[box])
        if "_FillValue" in attributes and not values.dtype.names:
            return np.ma.masked_where(np.isin(values, attributes["_FillValue"]), values)
        return values

    # From attributes: h5py's own `dims` fails in some installs once netCDF4 is imported.
    names = tuple(text_of(label) or None for label in attributes.get("DIMENSION_LABELS", ()))
    is_coordinate = text_of(attributes.get("CLASS", "")) == "DIMENSION_SCALE"
    array = LazyArray(dataset.shape, fetch, names if any(names) else (), is_coordinate)
    is_unfinished = "_FillValue" not in attributes and _has_gaps(dataset)
    return if_numeric(dataset.dtype, replace(array, is_unfinished=is_unfinished))


def _missing_filter(dataset: Any) -> str | None:
    """Return the name of a compression filter that the dataset needs and h5py lacks."""
    from h5py import h5z

    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5z.filter_avail(code):
            return name.decode(errors="replace").partition(";")[0] or str(code)
    return None


def _has_gaps(dataset: Any) -> bool:
    """Whether space was set aside and never written, as by a simulation that stopped early."""
    if dataset.is_virtual or dataset.external:
        return False
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size() == 0)
    per_axis = (
        -(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    )
    return bool(dataset.id.get_num_chunks() < math.prod(per_axis))


def read_netcdf(address: Address, stack: ExitStack) -> Catalog:
    """Read a netCDF file. The library applies its fill values and scale factors."""
    with using("netCDF4") as library:
        # An absolute path, which the library can't take for a URL.
        file = library.Dataset(address.path.absolute())
        stack.callback(using("netCDF4")(file.close))
        # The library reads the lost end of a classic file as zeros.
        is_classic = file.data_model.startswith("NETCDF3")
        if is_classic and address.path.stat().st_size < _classic_size(file):
            raise InputError("the file is cut short. Copy or save it again.")
        return dict(_walk_netcdf(file, ""))


def _walk_netcdf(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    coordinates = set(group.dimensions)
    for variable in group.variables.values():
        coordinates.update(str(getattr(variable, "coordinates", "")).split())
    for name, variable in group.variables.items():
        yield prefix + name, _netcdf_variable(variable, name in coordinates)
    for name, child in group.groups.items():
        yield from _walk_netcdf(child, f"{prefix}{name}/")


def _netcdf_variable(variable: Any, is_coordinate: bool) -> Variable:
    if type(variable.datatype).__name__ in ("VLType", "EnumType"):
        return not_numbers("text, labels or lists of varying length")
    fetch = using("netCDF4")(lambda box: variable[box])
    labels = labels_of_parts(map(_two_labels, variable.get_dims()))
    array = LazyArray(variable.shape, fetch, variable.dimensions, is_coordinate, labels=labels)
    return _joined(if_numeric(variable.dtype, array))


def _two_labels(dimension: Any) -> list[str]:
    """Return the coordinate of a dimension of length 2, if that is text."""
    coordinate = dimension.group().variables.get(dimension.name)
    if len(dimension) != 2 or coordinate is None or coordinate.dtype not in (str, "S1"):
        return []
    return ["".join(map(text_of, np.ma.compressed(label))) for label in coordinate[:]]


def _joined(array: Variable) -> Variable:
    """Make the array complex if its last dimension is named as the two parts."""
    if isinstance(array, Unusable) or array.is_complex or array.shape[-1:] != (2,):
        return array
    *names, last = array.dimensions
    order = find_parts(array.labels.get(len(names), ("real", "imag")))
    if str(last).lower() not in _PART_DIMENSIONS or order is None:
        return array
    part = replace(array, shape=array.shape[:-1], dimensions=tuple(names), labels={})

    def fetch(at: int, box: Box) -> np.ndarray:
        return array.fetch((*box, slice(at, at + 1, 1)))[..., 0]

    return join_parts(*(replace(part, fetch=partial(fetch, at)) for [at] in order))


def _classic_size(file: Any) -> int:
    """Return the fewest bytes in which the classic format can hold this header and data."""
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
