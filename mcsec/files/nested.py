"""Nested data as plain arrays: MATLAB's cell arrays and structs, and Python's lists.

Measurements often come as many small arrays, called packets here, in a cell array, a list or one
file each. Packets of one shape are stacked along new leading axes. A struct's fields become
variables with dotted names, such as `run.H`.
"""

import numbers
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcsec.errors import InputError
from mcsec.files.address import Index
from mcsec.files.array import (
    Box,
    LazyArray,
    Selection,
    Unusable,
    Variable,
    first_few,
    if_numeric,
    in_memory,
    not_numbers,
    select,
    usable,
)
from mcsec.files.hdf5_lock import HDF5_LOCK
from mcsec.files.names import labels_of_parts


@dataclass(frozen=True)
class CellArray:
    """A cell array, a struct array or a list. `items` is in C order."""

    shape: tuple[int, ...]
    items: Sequence["Node"]


Node = Variable | CellArray | dict[str, "Node"]


@dataclass(frozen=True, kw_only=True)
class Ragged(Unusable):
    """Packets of several shapes, which an index that picks equal pieces can still read."""

    leading: tuple[int, ...]
    packets: Sequence[Variable | None]
    names: Sequence[str]

    def select(self, index: Index, name: str) -> Selection:
        """Apply the index if it takes the same positions from every packet that it picks."""
        arrays = [packet for packet in self.packets if isinstance(packet, LazyArray)]
        # Index an array that no position is outside of, to see which packets are picked.
        roomy = (2**62,) * max(len(array.shape) for array in arrays)
        if sum(item not in (None, ...) for item in index) > len(self.leading + roomy):
            raise InputError(f"the index has more axes than {name}, which {self.reason}")
        taken = select(replace(arrays[0], shape=self.leading + roomy), index).positions
        numbers = np.arange(len(self.packets)).reshape(self.leading)
        numbers = numbers[np.ix_(*taken[: len(self.leading)])]
        picked = [self.packets[at] for at in numbers.ravel().tolist()]
        by_shape = {packet.shape: packet for packet in picked if isinstance(packet, LazyArray)}
        if all(isinstance(packet, LazyArray) for packet in picked):
            first, *others = (
                select(_stacked(self.leading, self.packets, self.names, like), index)
                for like in by_shape.values()
            )
            if all(other.positions == first.positions for other in others):
                return first
        raise InputError(f"{name} {self.reason}")


def flatten(name: str, node: Node, *, is_matlab: bool = False) -> Iterator[tuple[str, Variable]]:
    """Yield each array below `node` with its name. A field of a struct array is stacked."""
    if node == {}:
        yield name, Unusable("is a struct with no fields.", is_auxiliary=True)
    elif isinstance(node, dict):
        for field, child in node.items():
            yield from flatten(f"{name}.{field}", child, is_matlab=is_matlab)
    elif isinstance(node, LazyArray):
        yield name, replace(node, is_matrix=is_matlab and len(node.shape) == 2)
    elif not isinstance(node, CellArray):
        yield name, node
    elif not node.items:
        yield name, Unusable("is empty. Give at least one channel.")
    else:
        packets = [dict(flatten(name, item, is_matlab=is_matlab)) for item in node.items]
        for key in dict.fromkeys(key for packet in packets for key in packet):
            yield key, stack_packets(node.shape, [packet.get(key) for packet in packets])


def stack_packets(
    shape: tuple[int, ...], packets: Sequence[Variable | None], names: Sequence[str] = ()
) -> Variable:
    """Stack packets, with `shape` as the leading axes. None is a packet that is absent.

    Messages call the packets by `names` if there are any, and otherwise by their numbers.
    """
    arrays = [packet for packet in packets if isinstance(packet, LazyArray)]
    if not arrays:
        # A plain Unusable, since an index can't reach ragged packets within these packets.
        first = next(packet for packet in packets if isinstance(packet, Unusable))
        return Unusable(first.reason, first.is_auxiliary)
    # MATLAB has no 1-D arrays: a row or column of cells is one axis.
    leading = (len(packets),) if len(packets) in shape else shape
    by_shape = defaultdict(list)
    for number, packet in enumerate(packets):
        by_shape[str(packet.shape) if isinstance(packet, LazyArray) else "no array"].append(number)
    if len(by_shape) == 1:
        return _stacked(leading, packets, names, arrays[0])
    groups = [f"{kind} in {_runs(numbers, names)}" for kind, numbers in by_shape.items()]
    return Ragged(
        f"is ragged: its packets differ in shape, with {first_few(groups, '; ')} (counting from "
        "0). Pick packets of one shape with an index, or save only those.",
        leading=leading,
        packets=packets,
        names=names,
    )


def _stacked(
    leading: tuple[int, ...],
    packets: Sequence[Variable | None],
    names: Sequence[str],
    like: LazyArray,
) -> LazyArray:
    """Stack the packets as if each had the shape of `like`. Only those that do may be read."""
    arrays = {at: packet for at, packet in enumerate(packets) if isinstance(packet, LazyArray)}
    found, numbers = arrays.values(), np.arange(len(packets)).reshape(leading)

    def fetch(box: Box) -> np.ndarray:
        picked = numbers[box[: len(leading)]]
        pieces = np.stack([arrays[at].read(box[len(leading) :]) for at in picked.ravel().tolist()])
        return pieces.reshape(picked.shape + pieces.shape[1:])

    guesses = [guess for array in found for guess in array.guesses]
    if len({(array.dimensions, *array.labels.items()) for array in found}) > 1:
        guesses.append("the arrays that were stacked name their axes differently. Check the order.")
    return LazyArray(
        leading + like.shape,
        fetch,
        like.dimensions and (None,) * len(leading) + like.dimensions,
        origin=names.__getitem__ if names else None,
        is_unfinished=any(array.is_unfinished for array in found),
        is_complex=any(array.is_complex for array in found),
        is_matrix=like.is_matrix,
        labels={len(leading) + axis: labels for axis, labels in like.labels.items()},
        polar=next((array.polar for array in found if array.polar), ""),
        guesses=tuple(dict.fromkeys(guesses)),
        notes=like.notes,
    )


def _runs(numbers: list[int], names: Sequence[str]) -> str:
    """Describe some packets for a message, such as "packets 0-9, 12"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    example = f", such as {names[numbers[0]]}" if names else ""
    return f"packet{'s' * (len(numbers) > 1)} {first_few(texts)}{example}"


def from_python(value: Any) -> LazyArray:
    """Wrap an array, a DataArray, a DataFrame or nested lists that the user gave in Python."""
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
        is_complex = number.imag or isinstance(value, complex | np.complexfloating)
        return in_memory(np.asarray(number if is_complex else number.real))
    if value is None:
        return in_memory(np.asarray(np.nan))
    try:
        array = np.asanyarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        return not_numbers(f"a {type(value).__name__} that NumPy can't convert ({error})")
    if not array.dtype.hasobject:
        variable = in_memory(array)
        if hasattr(value, "columns") and isinstance(variable, LazyArray):  # A DataFrame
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
    names = tuple(map(str, array.dims))
    return if_numeric(array.dtype, LazyArray(array.shape, fetch, names, labels=labels))


def _from_sequence(items: list | tuple) -> Node:
    if not _holds_masks(items):
        try:
            array = np.asarray(items)
        except (TypeError, ValueError, RuntimeError):
            pass  # Going through the items finds which of them is at fault.
        else:
            if not array.dtype.hasobject:
                return in_memory(array)
    return CellArray((len(items),), [_node(item) for item in items])


def _holds_masks(items: list | tuple) -> bool:
    """Whether a masked array is among the items, whose mask `np.asarray` would drop."""
    return any(
        _holds_masks(item) if isinstance(item, list | tuple) else np.ma.isMaskedArray(item)
        for item in items
    )
