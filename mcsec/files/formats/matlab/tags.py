"""The framing of a version 5 to 7 .mat file. SciPy trusts it, and crashes if it is wrong."""

import io
import struct
import zlib
from typing import IO

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CHAR_CLASS, _SPARSE_CLASS, _NUMERIC_CLASSES = 4, 5, range(6, 16)
_FUNCTION_CLASS, _OPAQUE_CLASS = 16, 17
_LOGICAL_FLAG, _COMPLEX_FLAG = 0x200, 0x800
_START_BYTES = 4096


def list_variables(file: IO[bytes]) -> list[tuple[str, str | None]]:
    """The name of each variable, with its class if that isn't one to load."""
    size_of_file = file.seek(0, io.SEEK_END)
    order = _byte_order(file)
    variables = []
    while file.tell() < size_of_file:
        kind, size = struct.unpack(f"{order}II", file.read(8))
        end = file.tell() + size
        start = file.read(min(size, _START_BYTES))
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, _START_BYTES)[8:]
        variables.append(_name_and_class(io.BytesIO(start), order))
        file.seek(end)
    return variables


def _name_and_class(matrix: IO[bytes], order: str) -> tuple[str, str | None]:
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
        return name, kind
    _, name = element(), element()
    if flags & 0xFF == _FUNCTION_CLASS:
        return name, "function_handle"
    return name, "logical" if flags & _LOGICAL_FLAG else None


def _byte_order(file: IO[bytes]) -> str:
    file.seek(0)
    header = file.read(_HEADER_BYTES)
    if len(header) < _HEADER_BYTES:
        raise ValueError("its header is incomplete")
    return "<" if header.endswith(b"IM") else ">"


def check_tags(file: IO[bytes], wanted: list[bool]) -> None:
    """Raise ValueError if a variable is damaged. `wanted` has one entry for each, in order."""
    order = _byte_order(file)
    for is_wanted in wanted:
        kind, size = struct.unpack(f"{order}II", file.read(8))
        end = file.tell() + size
        if is_wanted and kind == _COMPRESSED:
            unpacked = io.BytesIO(zlib.decompressobj().decompress(file.read(size)))
            _check_matrix(unpacked, struct.unpack(f"{order}II", unpacked.read(8))[1], order)
        elif is_wanted:
            _check_matrix(file, size, order)
        file.seek(end)


def _check_matrix(file: IO[bytes], size: int, order: str) -> None:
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
