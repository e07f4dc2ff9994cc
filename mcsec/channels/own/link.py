"""One link's channels, as draws by eavesdroppers by their antennas by transmit antennas."""

import math
import os
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcsec.channels.own.axes import (
    Axes,
    AxisKeys,
    Shape,
    doubt_about_last_axis,
    doubt_about_parts,
    find_axes,
    refuse_polar,
    split_parts,
)
from mcsec.files.arrays import from_python
from mcsec.files.notation import parse_address
from mcsec.files.opening import open_address
from mcsec.files.selection import Selection, select
from mcsec.files.stored import blaming, combine


@dataclass(frozen=True)
class Link:
    label: str
    selection: Selection
    """The array after the index."""
    parts: tuple[Selection, ...]
    """That array, or the real and the imaginary parts that `complex_axis` takes from it."""
    axes: Axes
    """Of each part."""
    doubts: tuple[str, ...]
    """Why this may not be what the user meant."""
    dtype = np.complex128

    @property
    def shape(self) -> Shape:
        return self.parts[0].shape

    @property
    def draw_shape(self) -> Shape:
        """(K, m, n), where K and m are 1 for the receiver."""
        return self._ordered[0].shape[-3:]

    @property
    def antennas(self) -> int:
        return self.draw_shape[-1]

    @property
    def rows_per_draw(self) -> int:
        return math.prod(self.draw_shape[:-1])

    @property
    def draws(self) -> int:
        return math.prod(self._ordered[0].shape[:-3])

    def read(self, start: int, stop: int) -> np.ndarray:
        """Draws `start` to `stop`, as (draws, K, m, n). A link with one draw repeats it."""
        rows = self.rows_per_draw
        first, last = (0, 1) if self.draws == 1 else (start, stop)
        with blaming(self.label):
            parts = [part.rows(first * rows, last * rows) for part in self._ordered]
        values = combine(*parts) if len(parts) == 2 else parts[0]
        shape = self.draw_shape
        return np.broadcast_to(values.reshape(-1, *shape), (stop - start, *shape))

    def locate_missing(self, draw: int, entry: int) -> str:
        """Where an entry of `read` that isn't finite is in the user's own array."""
        row, antenna = divmod(entry, self.antennas)
        row += draw % self.draws * self.rows_per_draw
        real, imag = self._ordered[0], self._ordered[-1]
        return (imag if np.isfinite(real.rows(row, row + 1)[0, antenna]) else real).locate(
            row, antenna
        )

    @cached_property
    def _ordered(self) -> tuple[Selection, ...]:
        return tuple(part.with_last(*self.axes) for part in self.parts)


def open_source(key: str, source: Any, stack: ExitStack) -> tuple[str, Selection]:
    """Open a file or an array, and return it with the label that starts messages about it."""
    text = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    label = f"{key} ({text})" if text else key
    with blaming(label):
        if text is None:
            return label, select(from_python(source), ())
        return label, open_address(parse_address(text), stack)


def open_link(
    key: str, source: Any, keys: AxisKeys, stack: ExitStack, receiver: Link | None = None
) -> Link:
    """The receiver's link, or given that one, the eavesdroppers'."""
    label, selection = open_source(key, source, stack)
    with blaming(label):
        refuse_polar(selection)
        parts = split_parts(selection, keys)
        axes = find_axes(parts[0], keys, (receiver.shape, receiver.axes) if receiver else None)
        doubts: list[str | None] = [*selection.doubts, doubt_about_parts(parts, keys)]
        if keys.antenna_axis is None and parts[0].dimensions[axes.antenna] != "antenna":
            doubts.append(doubt_about_last_axis(parts[0].shape, axes))
    return Link(label, selection, parts, axes, tuple(filter(None, doubts)))
