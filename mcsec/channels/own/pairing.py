"""Opening two links, and checking that they belong together."""

import itertools
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, Literal

from mcsec.channels.own.axes import AxisKeys, Shape
from mcsec.channels.own.doubts import doubts_about
from mcsec.channels.own.link import Link, open_link, open_source
from mcsec.channels.own.links import LinkArray, as_link
from mcsec.channels.own.pairs import ChannelPairs
from mcsec.errors import InputError, McsecWarning


def open_pairs(
    source_r: Any,
    source_e: Any,
    *,
    antenna_axis: int | None,
    missing: Literal["error", "skip"],
    complex_axis: int | None = None,
    complex_layout: str | None = None,
    eavesdropper_axis: int | None = None,
    eavesdropper_antenna_axis: int | None = None,
    links: Mapping[str, Any] | None = None,
) -> ChannelPairs:
    """Open both links and read them through once, so that any fault is raised now.

    A source is `FILE`, `FILE:VARIABLE`, either with an `[INDEX]`, a path or an array.
    `links` names further sources, which are read as they are, with draws on the first axis.
    The other arguments are study keys, with None for one that the user didn't set.
    """
    keys = AxisKeys(
        antenna_axis, complex_axis, complex_layout, eavesdropper_axis, eavesdropper_antenna_axis
    )
    if complex_axis is not None and complex_layout == "real":
        raise InputError(
            'complex_layout = "real" says that the channels are real, but complex_axis names an '
            "axis of real and imaginary parts. Remove one of them."
        )
    with ExitStack() as stack:
        link_r = open_link("channels_r", source_r, keys, stack)
        link_e = open_link("channels_e", source_e, keys, stack, link_r)
        _check_pairing(link_r, link_e)
        draws = max(link_r.draws, link_e.draws)
        further = {
            name: as_link(*open_source(f"links.{name}", source, stack), draws)
            for name, source in (links or {}).items()
        }
        _check_empty_rows([link_r, link_e, *further.values()])
        if antenna_axis is None:
            antenna_axis = _implied_antenna_axis(link_r, link_e)
        files = stack.enter_context(stack.pop_all())
        pairs = ChannelPairs(link_r, link_e, further, antenna_axis, missing == "skip", files)
        if not pairs.count:
            labels = [link_r.label, link_e.label, *(link.label for link in further.values())]
            raise InputError(
                f"every pair of {' and '.join(labels)} has an entry that is NaN, "
                "infinite or missing. If one antenna is at fault, leave it out with an index."
            )
        for doubt in doubts_about(link_r, link_e, list(further.values()), pairs, keys):
            warnings.warn(doubt, McsecWarning, stacklevel=2)
        stack.pop_all()
    return pairs


def _implied_antenna_axis(link_r: Link, link_e: Link) -> int | None:
    axis_r, axis_e = (
        link.axes.antenna if link.parts[0].dimensions[link.axes.antenna] == "antenna" else -1
        for link in (link_r, link_e)
    )
    return axis_r if axis_r == axis_e else None


def _check_pairing(link_r: Link, link_e: Link) -> None:
    both = f"{link_r.label} and {link_e.label}"
    sizes = " and ".join(
        f"{link.draws} draws of {link.antennas} antennas" for link in (link_r, link_e)
    )
    found = f"{both} hold {sizes}, from shapes {link_r.shape} and {link_e.shape}."
    if any(
        len(link.parts) == 1 and not link.selection.stored.is_complex for link in (link_r, link_e)
    ):
        found += " If a real array holds real and imaginary parts on an axis, set complex_axis."
    if link_r.antennas != link_e.antennas:
        raise InputError(
            f"{found} Both need the same antennas: check antenna_axis and any index."
            + _advice_on_axes(link_r, link_e)
        )
    if 1 in (link_r.draws, link_e.draws):
        return
    if link_r.draws != link_e.draws:
        raise InputError(
            found
            + (
                _advice_on_axes(link_r, link_e)
                or " Give both the same number of draws, as with an index such as "
                f"[:{min(link_r.draws, link_e.draws)}], or give one of them a single draw."
            )
        )


def _check_empty_rows(arrays: list[Link | LinkArray]) -> None:
    gapped = [array for array in arrays if array.draws > 1 and array.selection.stored.empty_rows]
    for one, other in itertools.pairwise(gapped):
        if one.selection.stored.empty_rows != other.selection.stored.empty_rows:
            raise InputError(
                f"{one.label} and {other.label} have rows of empty cells in different places, so "
                "their draws may not line up. Write NaN in the rows that are missing draws, and "
                "delete the others."
            )


def _advice_on_axes(link_r: Link, link_e: Link) -> str:
    """What to do if it is the eavesdroppers' axes that keep the links from pairing, or nothing."""
    named = [axis for axis in link_e.axes[:2] if axis is not None]
    if (choices := _spare_axes(link_r.shape, link_e.shape)) and tuple(sorted(named)) not in choices:
        if len(choices[0]) == 1:
            axis = " or ".join(str(axis) for (axis,) in choices)
            return (
                f" If axis {axis} of channels_e holds eavesdroppers, set eavesdropper_axis = "
                f"{axis}; if it holds the antennas of one, eavesdropper_antenna_axis = {axis}."
            )
        pair = ", or ".join(f"{first} and {second}" for first, second in choices)
        return (
            f" If axes {pair} of channels_e hold eavesdroppers and their antennas, name them with "
            "eavesdropper_axis and eavesdropper_antenna_axis."
        )
    if named:
        right: list[object] = list(link_r.shape)
        for at in sorted(named):
            right.insert(at, "K" if at == link_e.axes.eavesdropper else "m")
        return (
            " With these keys channels_e needs the shape of channels_r plus the eavesdroppers' "
            f"axes: ({', '.join(map(str, right))})."
        )
    times, rest = divmod(link_e.draws, link_r.draws)
    if times > 1 and not rest and link_r.antennas == link_e.antennas:
        return (
            f" Give both the same number of draws, as with an index such as [:{link_r.draws}]. "
            f"For {times} eavesdroppers, save channels_e with shape "
            f"{(link_r.draws, times, link_r.antennas)} and set eavesdropper_axis = 1."
        )
    return ""


def _spare_axes(shape_r: Shape, shape_e: Shape) -> list[tuple[int, ...]]:
    """Each choice of one or two axes without which the shapes agree, but for lengths of 1."""
    wanted = [length for length in shape_r if length > 1]
    axes = [axis for axis, length in enumerate(shape_e) if length > 1]
    if len(axes) - len(wanted) not in (1, 2):
        return []
    return [
        spare
        for spare in itertools.combinations(axes, len(axes) - len(wanted))
        if [shape_e[axis] for axis in axes if axis not in spare] == wanted
    ]
