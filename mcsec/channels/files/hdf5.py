"""Plain HDF5."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from mcsec.channels.files.netcdf import read_netcdf
from mcsec.channels.files.source import Source
from mcsec.channels.files.stored import Box, Catalog, Stored, Variable, if_numeric, not_numbers
from mcsec.errors import InputError

# Enough to keep a compressed chunk from being unpacked again for each block that it serves.
_CHUNK_CACHE_BYTES = 16 * 2**20


def open_hdf5(source: Source, stack: ExitStack) -> Any:
    import h5py

    return stack.enter_context(h5py.File(source.path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES))


def read_hdf5(source: Source, stack: ExitStack) -> Catalog:
    import h5py

    if source.path.suffix.lower() in (".nc", ".nc4"):
        return read_netcdf(source, stack)
    file = open_hdf5(source, stack)
    if "_NCProperties" in file.attrs:
        file.close()
        return read_netcdf(source, stack)
    catalog: Catalog = {}

    def add(name: str, item: Any) -> None:
        if "OCTAVE_NEW_FORMAT" in item.attrs:
            raise InputError("the file is in Octave's own format. Save it with `save -v7`.")
        if "pandas_type" in item.attrs:
            raise InputError("the file is a pandas store. Save frame.to_numpy() with np.save.")
        if isinstance(item, h5py.Dataset):
            catalog[name] = _variable(item)

    file.visititems(add)
    if source.variable and source.variable not in catalog and source.variable in file:
        add(source.variable, file[source.variable])  # The walk passes over links.
    return catalog


def _variable(dataset: Any) -> Variable:
    if dataset.shape is None:
        return not_numbers("nothing")
    attributes = dataset.attrs

    def fetch(box: Box) -> np.ndarray:
        values = np.asarray(dataset[box])
        if "_FillValue" in attributes and not values.dtype.names:
            return np.ma.masked_where(np.isin(values, attributes["_FillValue"]), values)
        return values

    labels = tuple(dimension.label or None for dimension in dataset.dims)
    stored = Stored(dataset.shape, fetch, labels if any(labels) else (), dataset.is_scale)
    return if_numeric(dataset.dtype, stored)
