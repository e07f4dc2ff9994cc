"""Finding the draws, eavesdroppers, antennas and complex parts among the axes of a user's array.

The study's keys say which axis is which. First `complex_axis` splits a real array into its two
parts. Then the axes of the K eavesdroppers, their m antennas and the n transmit antennas move to
the end, and all the others are flattened into draws. See docs/channel-files.md.
"""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcsec.channels.own.draws import DrawArray, FileOrArray, open_selection
from mcsec.errors import InputError, errors_about
from mcsec.files.array import Selection, first_few
from mcsec.files.names import FROM_POLAR, are_polar, find_parts
from mcsec.solver.limits import MAX_ANTENNAS


class AxisKeys(NamedTuple):
    """The study keys that say how to read the channels. None is a key that wasn't set."""

    antenna_axis: int | None = None
    complex_axis: int | None = None
    complex_layout: str | None = None
    eavesdropper_axis: int | None = None
    eavesdropper_antenna_axis: int | None = None


class Axes(NamedTuple):
    """The positions of a draw's axes in an array, from 0. None is an axis that the array lacks."""

    eavesdropper: int | None
    eavesdropper_antenna: int | None
    antenna: int

    def of_draws(self, shape: tuple[int, ...]) -> list[int]:
        return [axis for axis in range(len(shape)) if axis not in self]


@dataclass(frozen=True)
class ChannelArray(DrawArray):
    """The receiver's or the eavesdroppers' channels. A draw is (K, m, n), or (1, 1, n) for h_r."""

    axes: Axes
    """Where those three are in `shape`."""
    shape: tuple[int, ...]
    """The shape of the user's array as complex numbers, with its axes in the user's order."""
    dimensions: tuple[str | None, ...]
    """The names of those axes."""

    @property
    def antennas(self) -> int:
        return self.draw_shape[-1]


def open_channels(
    key: str,
    given: FileOrArray,
    keys: AxisKeys,
    stack: ExitStack,
    receiver: ChannelArray | None = None,
) -> ChannelArray:
    """Open the receiver's channels or, given those as `receiver`, the eavesdroppers'."""
    label, selection = open_selection(key, given, stack)
    with errors_about(label):
        refuse_polar(selection)
        parts = _split_parts(selection, keys)
        shape, names = parts[0].shape, parts[0].dimensions
        axes = _find_axes(parts[0], keys, receiver)
        guesses = [*selection.guesses, *_guess_about_parts(parts, keys)]
        if keys.antenna_axis is None and names[axes.antenna] != "antenna":
            guesses += _guess_about_last_axis(shape, axes)
    parts = tuple(part.with_last(*axes) for part in parts)
    leading = len(axes.of_draws(shape))
    return ChannelArray(
        label, selection, parts, leading, np.complex128, tuple(guesses), axes, shape, names
    )


def refuse_polar(selection: Selection) -> None:
    """Raise InputError if the file says that these numbers are magnitudes and phases."""
    axes = range(0 if selection.array.is_complex else len(selection.shape))
    labelled = [selection.labels(axis) for axis in axes if are_polar(selection.labels(axis))]
    if labelled:
        found = f"{first_few(labelled[0])} are magnitudes and phases"
    elif selection.array.polar:
        found = f"the header names a magnitude or phase in {selection.array.polar}"
    else:
        return
    raise InputError(f"{found}, whose units are unknown. {FROM_POLAR}")


def _split_parts(selection: Selection, keys: AxisKeys) -> tuple[Selection, ...]:
    """Return the real and imaginary parts where `complex_axis` applies, or else the array alone.

    Names along that axis, such as those of a pattern's files, decide before positions do.
    """
    if keys.complex_axis is None or selection.array.is_complex:
        return (selection,)
    axis = _position("complex_axis", keys.complex_axis, selection.shape)
    for other in range(len(selection.shape)):
        if other != axis and find_parts(selection.labels(other)):
            raise InputError(
                f"complex_axis = {keys.complex_axis}, but axis {other} holds the parts, as "
                f"{first_few(selection.labels(other))}. Set complex_axis = {other}."
            )
    length = selection.shape[axis]
    if named := find_parts(selection.labels(axis)):
        numbers = [re.findall(r"\d+", label) for label in selection.labels(axis)]
        real, imag = ({tuple(numbers[at]) for at in part} for part in named)
        # The parts may be numbered alike or all differently, but not partly alike.
        if len(named[0]) != len(named[1]) or (real & imag and real != imag):
            raise InputError(
                f"axis {axis} holds {len(named[0])} real parts and {len(named[1])} imaginary ones, "
                "which don't pair up. Check that no file or variable is missing."
            )
        return tuple(selection.along(axis, at if length > 2 else at[0]) for at in named)
    if length % 2:
        raise InputError(
            f"complex_axis = {keys.complex_axis}, but that axis of shape {selection.shape} has "
            f"the odd length {length}, so it can't hold real and imaginary parts. Name another "
            "axis, or leave out what is neither part with an index."
        )
    if length == 2:
        return selection.along(axis, 0), selection.along(axis, 1)
    if keys.complex_layout == "halves":
        spans = slice(length // 2), slice(length // 2, None)
    else:
        spans = slice(0, None, 2), slice(1, None, 2)
    return tuple(selection.along(axis, span) for span in spans)


def _guess_about_parts(parts: tuple[Selection, ...], keys: AxisKeys) -> Iterator[str]:
    """Warn if the alphabetical order of a pattern's matches was all that told the parts apart."""
    stars = parts[0].array.stars
    if len(parts) == 1 or not stars or parts[0].positions[0] == parts[1].positions[0]:
        return
    real, imag = (stars[part.positions[0][0]] for part in parts)
    is_numbered = re.sub(r"\d", "", real) == re.sub(r"\d", "", imag)
    if is_numbered or find_parts([real, imag]) or keys.complex_layout:
        return
    yield (
        f"the match {real!r} was taken for the real part and {imag!r} for the imaginary one, by "
        'their order alone. complex_layout = "pairs" confirms that. Otherwise, put real and imag '
        "in their names."
    )


def _find_axes(selection: Selection, keys: AxisKeys, receiver: ChannelArray | None) -> Axes:
    """Place the axes of one draw. The eavesdropper keys apply only if `receiver` is given."""
    shape = selection.shape
    several = [
        None if receiver is None or value is None else _position(name, value, shape)
        for name, value in (
            ("eavesdropper_axis", keys.eavesdropper_axis),
            ("eavesdropper_antenna_axis", keys.eavesdropper_antenna_axis),
        )
    ]
    if several[0] is not None and several[0] == several[1]:
        raise InputError(
            f"eavesdropper_axis and eavesdropper_antenna_axis both name axis {several[0]} of shape "
            f"{shape}. Keep the first for eavesdroppers that listen apart, or the second for one "
            "with several antennas."
        )
    free = [axis for axis in range(len(shape)) if axis not in several]
    if not free:
        raise InputError(
            f"shape {shape} has no axis left for the transmit antennas. With both eavesdropper "
            "keys, a shape is such as (draws, eavesdroppers, their antennas, transmit antennas)."
        )
    if keys.antenna_axis is None:
        named = (axis for axis in free if selection.dimensions[axis] == "antenna")
        antenna = next(named, free[-1])
    elif receiver is None or len(free) == len(shape):
        antenna = _position("antenna_axis", keys.antenna_axis, shape)
    else:
        antenna = _antenna_among(free, keys.antenna_axis, shape, receiver)
    if shape[antenna] > MAX_ANTENNAS:
        raise InputError(
            f"shape {shape} gives {shape[antenna]} antennas, and the limit is "
            f"{MAX_ANTENNAS}. If another axis holds the antennas, set antenna_axis."
        )
    return Axes(several[0], several[1], antenna)


def _guess_about_last_axis(shape: tuple[int, ...], axes: Axes) -> Iterator[str]:
    """Warn if the antennas may not be on the last axis, where they were put by default."""
    lengths = {axis: shape[axis] for axis in axes.of_draws(shape) if shape[axis] > 1}
    draws, antennas = math.prod(lengths.values()), shape[axes.antenna]
    if lengths and antennas == 1:
        axis = max(lengths)
        raise InputError(
            f"shape {shape} could hold column vectors of {shape[axis]} antennas, or {draws} draws "
            f"of one antenna. Set antenna_axis = {axis} for the first, or -1 for the second."
        )
    if len(lengths) > 1 or antennas > max(lengths.values(), default=antennas):
        yield (
            f"shape {shape} was read as {draws} draws of {antennas} antennas. If another axis "
            "holds the antennas, set antenna_axis; antenna_axis = -1 confirms this reading."
        )


def _antenna_among(
    free: list[int], key: int, shape: tuple[int, ...], receiver: ChannelArray
) -> int:
    """Apply `antenna_axis` to the eavesdroppers' array, whose `free` axes have no key yet.

    One key serves both arrays, so it skips the eavesdroppers' axes if the receiver's array lacks
    them. If only the other way of counting finds the receiver's number of antennas, that one wins.
    """
    skipping = [free[key]] if -len(free) <= key < len(free) else []
    counting = [axis for axis in free if key in (axis, axis - len(shape))]
    readings = counting + skipping if len(receiver.shape) == len(shape) else skipping + counting
    if not readings:
        raise InputError(
            f"antenna_axis = {key}, but the eavesdropper keys leave only axes {free} of shape "
            f"{shape}. Give channels_e the axes of channels_r, plus those of the eavesdroppers."
        )
    return next((axis for axis in readings if shape[axis] == receiver.antennas), readings[0])


def _position(name: str, axis: int, shape: tuple[int, ...]) -> int:
    if not -len(shape) <= axis < len(shape):
        raise InputError(f"{name} = {axis}, but shape {shape} has axes 0 to {len(shape) - 1}.")
    return axis % len(shape)
