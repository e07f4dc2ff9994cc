"""Links: further arrays, real or complex, that go with the channels draw by draw.

A link is read as it is. Its first axis holds the draws, and the others are one draw's shape.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcsec.errors import InputError
from mcsec.files.selection import Selection
from mcsec.files.stored import blaming


@dataclass(frozen=True)
class LinkArray:
    """The draws of one link, such as a path through a surface or a user's position."""

    label: str
    selection: Selection
    """The user's array after its index, with the draws on the first axis."""

    @property
    def draws(self) -> int:
        return self.selection.shape[0]

    @property
    def draw_shape(self) -> tuple[int, ...]:
        return self.selection.shape[1:]

    @property
    def dtype(self) -> type[np.float64] | type[np.complex128]:
        return np.complex128 if self.selection.stored.is_complex else np.float64

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return draws `start` to `stop`. A link with one draw repeats it."""
        first, last = (0, 1) if self.draws == 1 else (start, stop)
        with blaming(self.label):
            values = self.selection.read(first, last)
        values = values if self.dtype is np.complex128 else values.real
        return np.broadcast_to(values, (stop - start, *self.draw_shape))

    def locate_missing(self, draw: int, entry: int) -> str:
        """Say where a draw's entry, counted in C order, is in the user's own array."""
        return self.selection.locate(0, draw % self.draws * math.prod(self.draw_shape) + entry)

    def description(self) -> list[str]:
        kind = "complex" if self.dtype is np.complex128 else "real"
        each = f"{kind} array of shape {self.draw_shape}" if self.draw_shape else f"{kind} number"
        draws = "the same in every draw" if self.draws == 1 else f"in each of {self.draws:,} draws"
        notes = self.selection.stored.notes
        return [f"{self.label}: a {each}, {draws}", *(f"  {note}" for note in notes)]


def as_link(label: str, selection: Selection, draws: int) -> LinkArray:
    """Check that `selection` has the channels' number of draws, or a single one for them all."""
    shape, array = selection.shape, selection.stored
    padding = []
    if array.is_matrix:
        # MATLAB and tables have no scalars or vectors, and write them with axes of length 1.
        last_two = range(len(array.shape) - 2, len(array.shape))
        padding = [axis for axis in last_two if array.shape[axis] == 1]
    first, *others = selection.axes
    others = [axis for axis in others if axis not in padding]
    is_row = first in padding and len(others) == 1 < draws
    link = LinkArray(label, replace(selection, axes=tuple(others if is_row else (first, *others))))
    if link.draws in (1, draws):
        return link
    if is_row:
        fix = "If this row is one draw to use with them all, add the index [0, None]."
    elif draws in shape[1:]:
        fix = f"Save it with axis {shape.index(draws, 1)} first."
    else:
        fix = (
            "Give both the same number of draws, as with an index such as "
            f"[:{min(link.draws, draws)}]. If this is one draw to use with them all, add the "
            "index [None]."
        )
    raise InputError(
        f"{label} holds {link.draws:,} draws, from shape {shape}, but the channels hold "
        f"{draws:,}. A link has its draws on its first axis. {fix}"
    )
