"""Which axes of a user's array hold the antennas, the eavesdroppers, and the complex parts."""

import math
import re
from typing import NamedTuple

from mcsec.errors import InputError
from mcsec.files.selection import Selection
from mcsec.files.stored import first_few
from mcsec.files.tables.names import FROM_POLAR, are_polar, find_parts

MAX_ANTENNAS = 4096

Shape = tuple[int, ...]


class AxisKeys(NamedTuple):
    """The study keys that say how to read an array. None is a key that wasn't set."""

    antenna_axis: int | None = None
    complex_axis: int | None = None
    complex_layout: str | None = None
    eavesdropper_axis: int | None = None
    eavesdropper_antenna_axis: int | None = None


class Axes(NamedTuple):
    """Positions from 0, or None for an axis that the array lacks."""

    eavesdropper: int | None
    eavesdropper_antenna: int | None
    antenna: int

    def of_draws(self, shape: Shape) -> list[int]:
        return [axis for axis in range(len(shape)) if axis not in self]


def refuse_polar(selection: Selection) -> None:
    """Raise InputError if the file says that these numbers are magnitudes and phases."""
    axes = range(0 if selection.stored.is_complex else len(selection.shape))
    labelled = [selection.labels(axis) for axis in axes if are_polar(selection.labels(axis))]
    if labelled:
        found = f"{first_few(labelled[0])} are magnitudes and phases"
    elif selection.stored.polar:
        found = f"the header names a magnitude or phase in {selection.stored.polar}"
    else:
        return
    raise InputError(f"{found}, whose units are unknown. {FROM_POLAR}")


def split_parts(selection: Selection, keys: AxisKeys) -> tuple[Selection, ...]:
    """The real and the imaginary parts where `complex_axis` applies, and else the array itself."""
    if keys.complex_axis is None or selection.stored.is_complex:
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
        if len(named[0]) != len(named[1]):
            raise InputError(
                f"axis {axis} holds {len(named[0])} real parts and {len(named[1])} imaginary ones. "
                "Check that no file or variable is missing."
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


def doubt_about_parts(parts: tuple[Selection, ...], keys: AxisKeys) -> str | None:
    """Say so if the order of a pattern's matches was all that told the two parts apart."""
    stars = parts[0].stored.stars
    if len(parts) == 1 or not stars or parts[0].positions[0] == parts[1].positions[0]:
        return None
    real, imag = (stars[part.positions[0][0]] for part in parts)
    is_numbered = re.sub(r"\d", "", real) == re.sub(r"\d", "", imag)
    if is_numbered or find_parts([real, imag]) or keys.complex_layout:
        return None
    return (
        f"the match {real!r} was taken for the real part and {imag!r} for the imaginary one, by "
        'their order alone. complex_layout = "pairs" confirms that. Otherwise, put real and imag '
        "in their names."
    )


def find_axes(selection: Selection, keys: AxisKeys, receiver: tuple[Shape, Axes] | None) -> Axes:
    """`receiver` is the shape and axes of channels_r, when these are the channels of the other."""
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
        antenna = _antenna_among(free, keys.antenna_axis, shape, *receiver)
    if shape[antenna] > MAX_ANTENNAS:
        raise InputError(
            f"shape {shape} gives {shape[antenna]} antennas, and the limit is "
            f"{MAX_ANTENNAS}. If another axis holds the antennas, set antenna_axis."
        )
    return Axes(several[0], several[1], antenna)


def doubt_about_last_axis(shape: Shape, axes: Axes) -> str | None:
    """Why the antennas may be elsewhere, when neither a key nor a name placed them."""
    lengths = {axis: shape[axis] for axis in axes.of_draws(shape) if shape[axis] > 1}
    draws, antennas = math.prod(lengths.values()), shape[axes.antenna]
    if lengths and antennas == 1:
        axis = max(lengths)
        raise InputError(
            f"shape {shape} could hold column vectors of {shape[axis]} antennas, or {draws} draws "
            f"of one antenna. Set antenna_axis = {axis} for the first, or -1 for the second."
        )
    if len(lengths) > 1 or antennas > max(lengths.values(), default=antennas):
        return (
            f"shape {shape} was read as {draws} draws of {antennas} antennas. If another axis "
            "holds the antennas, set antenna_axis; antenna_axis = -1 confirms this reading."
        )
    return None


def _antenna_among(free: list[int], key: int, shape: Shape, shape_r: Shape, axes_r: Axes) -> int:
    """One key serves both links, so it skips the eavesdroppers' axes if channels_r lacks them."""
    skipping = [free[key]] if -len(free) <= key < len(free) else []
    counting = [axis for axis in free if key in (axis, axis - len(shape))]
    readings = counting + skipping if len(shape_r) == len(shape) else skipping + counting
    if not readings:
        raise InputError(
            f"antenna_axis = {key}, but the eavesdropper keys leave only axes {free} of shape "
            f"{shape}. Give channels_e the axes of channels_r, plus those of the eavesdroppers."
        )
    return next((axis for axis in readings if shape[axis] == shape_r[axes_r.antenna]), readings[0])


def _position(name: str, axis: int, shape: Shape) -> int:
    if not -len(shape) <= axis < len(shape):
        raise InputError(f"{name} = {axis}, but shape {shape} has axes 0 to {len(shape) - 1}.")
    return axis % len(shape)
