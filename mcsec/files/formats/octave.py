"""Octave's own formats: the text that `save` writes by default, and `save -hdf5`.

In the text, each variable is a few lines such as `# name: H` and `# type: matrix`, and then its
values. In HDF5 it is a group of a type and a value. Octave's `-v7` files are MATLAB's.
"""

import math
import re
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from mcsec.errors import InputError
from mcsec.files.address import Address
from mcsec.files.array import Catalog, Unusable, in_memory
from mcsec.files.formats.hdf5 import column_major
from mcsec.files.formats.matlab import LOGICAL, SPARSE, TEXT, matlab_catalog, other_object
from mcsec.files.nested import CellArray, Node
from mcsec.files.text.decoding import read_text

_OCTAVE_NUMBER = re.compile(r"(?:float )?(?:complex |u?int\d+ )?(?:scalar|(?:diagonal )?matrix)")
_KEYWORD = re.compile(r"[#%] (\w+):\s*(.*?)\s*")


class _TextReader:
    """A position in the lines of an Octave text file."""

    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._at = 0

    def keyword(self, key: str) -> str | None:
        """Take the line `# key: value` if it comes next, and return the value."""
        while self._at < len(self._lines) and not self._lines[self._at].strip():
            self._at += 1
        found = self._at < len(self._lines) and _KEYWORD.fullmatch(self._lines[self._at])
        if not found or found[1] != key:
            return None
        self._at += 1
        return found[2]

    def body(self, *stops: str) -> list[str]:
        """Take the lines up to the next of those keywords."""
        start, starts = self._at, tuple(f"{mark} {key}:" for mark in "#%" for key in stops)
        while self._at < len(self._lines) and not self._lines[self._at].startswith(starts):
            self._at += 1
        return self._lines[start : self._at]

    def take(self) -> str:
        self._at += 1
        return self._lines[self._at - 1]

    def skip_text(self, size: int) -> None:
        """Skip a string by its size in bytes, since it may look like the next variable."""
        while size > 0:
            size -= len(self.take().encode()) + 1


def read_octave_text(address: Address, stack: ExitStack) -> Catalog:
    reader = _TextReader(read_text(address.path))
    variables = []
    while variable := _text_variable(reader):
        variables.append(variable)
    return matlab_catalog(variables)


def _text_variable(reader: _TextReader) -> tuple[str, Node] | None:
    """Read the next variable with all its cells or fields. Return None at the end of the file."""
    reader.body("name")
    name = reader.keyword("name")
    if name is None:
        return None
    kind = (reader.keyword("type") or "").removeprefix("global ")
    if kind.endswith("string"):
        for _ in range(int(reader.keyword("elements") or 0)):
            reader.skip_text(int(reader.keyword("length") or 0))
        return name, TEXT
    shape, order = _shape(reader)
    if kind == "cell":
        items = [node for _, node in _members(reader, math.prod(shape))]
        return name, _cells_by_column(shape, items)
    if _OCTAVE_NUMBER.fullmatch(kind):
        return name, _numbers(name, kind, reader.body("name"), shape, order)
    # A struct says how many variables it holds, and so does an object or a function handle.
    reader.body("name", "length")
    fields = dict(_members(reader, int(reader.keyword("length") or 0)))
    return name, fields if kind.endswith("struct") else _octave_other(kind)


def _members(reader: _TextReader, count: int) -> list[tuple[str, Node]]:
    members = [member for _ in range(count) if (member := _text_variable(reader))]
    if len(members) < count:
        raise InputError("the file is cut short. Copy or save it again.")
    return members


def _shape(reader: _TextReader) -> tuple[tuple[int, ...], str]:
    """Read a shape and the order of its entries, which is "C" only if the header counts rows."""
    if reader.keyword("ndims"):
        return tuple(map(int, reader.take().split())), "F"
    return (int(reader.keyword("rows") or 1), int(reader.keyword("columns") or 1)), "C"


def _numbers(name: str, kind: str, body: list[str], shape: tuple[int, ...], order: str) -> Node:
    words = " ".join(line for line in body if not line.startswith(("#", "%")))
    words = words.replace("NA", "nan")
    is_complex, is_diagonal = "complex" in kind, "diagonal" in kind
    if is_complex:
        entries = re.findall(r"\(([^,()]*),([^,()]*)\)|([^\s(),]+)", words)
        values = np.array(
            [complex(float(real or bare), float(imag or 0)) for real, imag, bare in entries]
        )
    else:
        values = np.array(words.split(), float)
    if values.size != (expected := min(shape) if is_diagonal else math.prod(shape)):
        raise InputError(
            f"{name} has {values.size} of its {expected} entries, so the file was cut short or "
            "edited. Save it again."
        )
    if "float" in kind:  # Printed with just the digits that single precision needs.
        values = values.astype(np.complex64 if is_complex else np.float32)
    if is_diagonal:
        matrix = np.zeros(shape, values.dtype)
        np.fill_diagonal(matrix, values)
        return in_memory(matrix)
    return in_memory(values.reshape(shape) if order == "C" else values.reshape(shape[::-1]).T)


def is_octave(file: Any) -> bool:
    first = file.get(next(iter(file), "/"))
    return first is not None and "OCTAVE_NEW_FORMAT" in first.attrs


def octave_catalog(file: Any) -> Catalog:
    """List the variables of an open `-hdf5` file. Call this inside `using("h5py")`."""
    return matlab_catalog(
        (name, _hdf5_node(file[name])) for name in file if not name.startswith("#")
    )


def _hdf5_node(group: Any) -> Node:
    kind = group["type"][()].decode()
    value = group.get("value")
    if value is None:
        return _octave_other(kind)
    if "OCTAVE_EMPTY_MATRIX" in group.attrs:
        return in_memory(np.empty((0, 0)))
    if kind.endswith("struct"):
        return {field: _hdf5_node(value[field]) for field in value}
    if kind == "cell":
        items = sorted((name for name in value if name != "dims"), key=lambda name: int(name[1:]))
        shape = tuple(value["dims"][()].tolist()[::-1])
        return _cells_by_column(shape, [_hdf5_node(value[name]) for name in items])
    if not _OCTAVE_NUMBER.fullmatch(kind):
        return _octave_other(kind)
    if not value.shape:
        return in_memory(np.reshape(value[()], (1, 1)))
    return column_major(value)


def _octave_other(kind: str) -> Unusable:
    for word, variable in {"sparse": SPARSE, "bool": LOGICAL, "string": TEXT}.items():
        if word in kind:
            return variable
    return other_object(kind.removeprefix("double_").replace(" ", "_"))


def _cells_by_column(shape: tuple[int, ...], items: Sequence[Node]) -> CellArray:
    """Make a cell array from items in column-major order."""
    order = np.arange(len(items)).reshape(shape, order="F").ravel().tolist()
    return CellArray(shape, [items[at] for at in order])
