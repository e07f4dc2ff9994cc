"""A user's file or array seen as a sequence of draws.

The channels have further rules, which are in `channels.py`, and the links in `links.py`.
"""

import math
import os
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcsec.errors import errors_about
from mcsec.files.address import parse_address
from mcsec.files.array import Selection, combine, select
from mcsec.files.nested import from_python
from mcsec.files.opening import open_address

FileOrArray = str | os.PathLike | ArrayLike
"""An address such as `FILE:VARIABLE[INDEX]`, a path, or the numbers themselves."""


@dataclass(frozen=True)
class DrawArray:
    """An array of draws of one shape, which is read a few draws at a time."""

    label: str
    """The study key and the file, which start every message about the array."""
    selection: Selection
    """The user's array after its index."""
    parts: tuple[Selection, ...]
    """That array, or its real and imaginary parts, with the axes of one draw last."""
    leading: int
    """How many axes of a part come before those. They are flattened into draws."""
    dtype: type[np.float64] | type[np.complex128]
    guesses: tuple[str, ...]
    """The warnings about how the array was read."""

    @property
    def draws(self) -> int:
        return math.prod(self.parts[0].shape[: self.leading])

    @property
    def draw_shape(self) -> tuple[int, ...]:
        return self.parts[0].shape[self.leading :]

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return draws `start` to `stop`. An array with one draw repeats it."""
        first, last = (0, 1) if self.draws == 1 else (start, stop)
        with errors_about(self.label):
            parts = [part.read(first, last, self.leading) for part in self.parts]
        values = combine(*parts) if len(parts) == 2 else parts[0]
        values = values if self.dtype is np.complex128 else values.real
        return np.broadcast_to(values, (stop - start, *self.draw_shape))

    def locate_missing(self, draw: int, entry: int) -> str:
        """Say where a draw's entry that isn't finite is in the user's own array."""
        draw %= self.draws
        is_in_last = np.isfinite(self.parts[0].read(draw, draw + 1, self.leading).flat[entry])
        return self.parts[-1 if is_in_last else 0].locate(draw * math.prod(self.draw_shape) + entry)


def open_selection(key: str, given: FileOrArray, stack: ExitStack) -> tuple[str, Selection]:
    """Open the value of a study key, and return it with the label for messages about it."""
    text = os.fsdecode(given) if isinstance(given, str | os.PathLike) else None
    label = f"{key} ({text})" if text else key
    with errors_about(label):
        if text is None:
            return label, select(from_python(given), ())
        return label, open_address(parse_address(text), stack)
