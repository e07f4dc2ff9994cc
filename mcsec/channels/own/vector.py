"""Reading one channel vector for the command line, from a file or as a program printed it.

A printed vector may be a Python list, NumPy's `array([...])`, MATLAB code, or MATLAB's display with
its scale factor and its `Columns 1 through 4` lines.
"""

import math
import re
from contextlib import ExitStack
from decimal import Decimal

import numpy as np

from mcsec.channels.own.channels import refuse_polar
from mcsec.errors import InputError, errors_about, warn
from mcsec.files.address import Address, is_pattern, names_a_file, parse_address
from mcsec.files.array import LazyArray, Selection, select
from mcsec.files.formats.detection import reader_for
from mcsec.files.formats.tabular import read_delimited
from mcsec.files.opening import open_address
from mcsec.files.text.decoding import read_text
from mcsec.files.text.literals import (
    COLUMN_HEADING,
    SCALE_FACTOR,
    parse_number,
    plain_typography,
    split_on_spaces,
)
from mcsec.solver.limits import MAX_ANTENNAS

_NUMPY_LINE_WIDTH = 75
_ASSIGNMENT = re.compile(r"^(?:>>.*\n\s*)?[A-Za-z_][\w.]*\s*=")
_MATLAB_SIZE = re.compile(r"^\s*\d+[×x]\d+ [a-z\d ]+$", re.M)
_ARRAY_CALL = re.compile(
    r"(?:\w+\.)?(?:array|asarray|matrix|tensor)\(\s*(\[.*\])\s*(?:,\s*\w+=.*)?\)", re.I | re.S
)
_SCALAR_CALL = re.compile(r"(?:np|numpy)\.(?:complex|float|int)\d+\(([^()]*)\)")


def read_vector(text: str, name: str) -> np.ndarray:
    """Read the vector that `text` spells out, or names as `FILE:VARIABLE[INDEX]`.

    Parameters
    ----------
    text
        A printed vector, or the address of one row or column.
    name
        The option that gave it, such as "--h-r", which starts any message.

    Returns
    -------
    numpy.ndarray
        The vector, with one axis, as complex128.

    Examples
    --------
    >>> read_vector("[1 + 2i, 3]", "--h-r")
    array([1.+2.j, 3.+0.j])
    """
    is_file = names_a_file(text)
    with errors_about(f"{name} ({text})" if is_file else name), ExitStack() as stack:
        selection = _from_file(parse_address(text), stack) if is_file else _from_printed(text)
        refuse_polar(selection)
        shape = selection.shape
        size = math.prod(shape)
        if size not in shape:
            raise InputError(
                f"shape {shape} is not one row or column. Pick one with an index, such as "
                f"[{'0, ' * (len(shape) - 1)}:]."
            )
        if size > MAX_ANTENNAS:
            raise InputError(f"the vector has {size} antennas, and the limit is {MAX_ANTENNAS}.")
        selection = selection.with_last(shape.index(size))
        vector = selection.read(0, 1, len(shape) - 1)[0].copy()
        finite = np.isfinite(vector)
        if not finite.all():
            place = selection.locate(int(finite.argmin()))
            raise InputError(f"the entry at {place} is NaN, infinite or missing. Correct it.")
    for guess in selection.array.guesses:
        warn(f"{name} ({text}): {guess}")
    return vector


def _from_file(address: Address, stack: ExitStack) -> Selection:
    is_whole_file = address == Address(address.path) and not is_pattern(address.path)
    if is_whole_file and reader_for(address.path) is read_delimited:
        text = read_text(address.path)
        if _is_printed(text):
            return _from_printed(text)
    return open_address(address, stack)


def _from_printed(text: str) -> Selection:
    vector = _parse_printed(text)
    return select(LazyArray(vector.shape, vector.__getitem__), ())


def _parse_printed(text: str) -> np.ndarray:
    text = _ASSIGNMENT.sub("", plain_typography(text).strip())
    text = _MATLAB_SIZE.sub("", text).strip().rstrip(";").removesuffix(".'")
    text = _SCALAR_CALL.sub(r"\1", text)
    if call := _ARRAY_CALL.fullmatch(text):
        text = call[1]
    text = re.sub(r"\.\.\.[ \t]*\n(?=.*i)", " ", text)  # MATLAB's continuation
    if "..." in text or "…" in text:
        raise InputError("'...' stands for entries that were not printed. Save them in a file.")
    scale = "1"
    if factor := SCALE_FACTOR.match(text):
        scale, text = factor[1], text[factor.end() :]

    rows = _rows(text)
    if len(rows) > 1 and any(len(row) > 1 for row in rows):
        raise InputError(f"this is a matrix of {len(rows)} rows. Give one row or one column.")
    values = [_scaled(entry, scale) for row in rows for entry in row]
    if not values:
        raise InputError("the vector is empty. Write one such as [1+2i, 3], or name a file.")
    return np.array(values, np.complex128)


def _rows(text: str) -> list[list[str]]:
    """Split a printed vector or matrix into rows of entries."""
    if COLUMN_HEADING.match(text):
        blocks = [block.strip() for block in COLUMN_HEADING.split(text)]
        if any("\n" in block for block in blocks):
            raise InputError("this is a matrix of several rows. Give one row or one column.")
        text = " ".join(blocks)
    if re.fullmatch(r"\((?:[^()]|\([^()]*\))*\)", text):  # A tuple
        text = f"[{text[1:-1]}]"
    if not (text.startswith("[") and text.endswith("]")):
        return _entries(re.split(r"[;\n]", text), is_matlab_code=False)

    text = text[1:-1].strip()
    is_matlab_code = bool(re.search(r"[\d.]i\b", text))
    if re.fullmatch(r"(?:\[[^\[\]]*\][\s,]*)+", text):
        lines = [" ".join(row.split()) for row in re.findall(r"\[(.*?)\]", text, re.S)]
        return _entries(lines, is_matlab_code)
    lines = re.split(r"[;\n]", re.sub(r",\s*\n", ",", text))
    rows = _entries(lines, is_matlab_code)
    if len(rows) > 1 and ";" not in text and not is_matlab_code:
        # A line break starts a row in MATLAB, but NumPy breaks a line only when it is full.
        pitch = len(lines[0]) / len(rows[0]) if rows[0] else 0
        if len(lines[0]) + 2 * pitch >= _NUMPY_LINE_WIDTH or len(rows[-1]) < len(rows[0]):
            return [[entry for row in rows for entry in row]]
    return rows


def _entries(lines: list[str], is_matlab_code: bool) -> list[list[str]]:
    lines = [line for line in lines if line.strip()]
    if not any("," in line for line in lines):
        return split_on_spaces(lines, is_matlab_code=is_matlab_code)
    return [
        [entry.strip() for entry in line.strip().removesuffix(",").split(",")] for line in lines
    ]


def _scaled(entry: str, scale: str) -> complex:
    """Parse one entry, and multiply it by the scale factor of MATLAB's display."""
    value = parse_number(entry)
    if value is None or re.match(r"0\d", entry):  # 0,05 was split at its decimal comma.
        raise InputError(
            f"{entry!r} is not a number, nor part of the name of a file that exists. "
            "Write a vector such as [1+2i, 0.5], with decimal points."
        )
    # In decimal, so that the factor gives the same bits as an exponent would.
    real, imag = (float(Decimal(repr(part)) * Decimal(scale)) for part in (value.real, value.imag))
    return complex(real, imag)


def _is_printed(text: str) -> bool:
    """Whether the text of a file was pasted from a console, and is not a table."""
    text = text.strip()
    if _ASSIGNMENT.match(text) and not text.lower().startswith("sep="):
        return True
    return text.startswith("[") or any(
        pattern.match(text) for pattern in (_ARRAY_CALL, SCALE_FACTOR, COLUMN_HEADING)
    )
