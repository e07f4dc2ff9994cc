"""One channel, from the command line."""

import math
import warnings
from contextlib import ExitStack

import numpy as np

from mcsec.channels.own.axes import MAX_ANTENNAS, refuse_polar
from mcsec.errors import InputError, McsecWarning
from mcsec.files.formats.delimited import read_delimited
from mcsec.files.formats.detection import reader_for
from mcsec.files.notation import Address, names_a_file, parse_address
from mcsec.files.opening import open_address
from mcsec.files.patterns import is_pattern
from mcsec.files.selection import Selection, select
from mcsec.files.stored import Stored, blaming
from mcsec.files.text.decoding import read_text
from mcsec.files.text.printed import is_printed, parse_printed


def read_vector(text: str, name: str) -> np.ndarray:
    """The 1-D complex128 vector that `text` spells out, or names as `FILE:VARIABLE[INDEX]`.

    `name`, such as "--h-r", starts any message.
    """
    is_file = names_a_file(text)
    with blaming(f"{name} ({text})" if is_file else name), ExitStack() as stack:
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
        vector = selection.rows(0, 1)[0].copy()
        finite = np.isfinite(vector)
        if not finite.all():
            place = selection.locate(0, int(finite.argmin()))
            raise InputError(f"the entry at {place} is NaN, infinite or missing. Correct it.")
    for guess in selection.stored.guesses:
        warnings.warn(f"{name} ({text}): {guess}", McsecWarning, stacklevel=2)
    return vector


def _from_file(address: Address, stack: ExitStack) -> Selection:
    is_whole_file = address == Address(address.path) and not is_pattern(address.path)
    if is_whole_file and reader_for(address.path) is read_delimited:
        text = read_text(address.path)
        if is_printed(text):
            return _from_printed(text)
    return open_address(address, stack)


def _from_printed(text: str) -> Selection:
    vector = parse_printed(text)
    return select(Stored(vector.shape, vector.__getitem__), ())
