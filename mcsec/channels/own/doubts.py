"""Warnings about channels that could be read, but perhaps not as the user meant."""

import itertools
from collections import defaultdict
from collections.abc import Iterator

from mcsec.channels.own.axes import AxisKeys, Shape
from mcsec.channels.own.link import Link
from mcsec.channels.own.links import LinkArray
from mcsec.channels.own.pairs import ChannelPairs


def doubts_about(
    link_r: Link, link_e: Link, further: list[LinkArray], pairs: ChannelPairs, keys: AxisKeys
) -> Iterator[str]:
    labels = defaultdict(list)
    for link, largest in ((link_r, pairs.largest_r), (link_e, pairs.largest_e)):
        about_parts = _about_parts(link, pairs.count, keys) if largest else ()
        for doubt in (*about_parts, *link.doubts):
            labels[doubt].append(link.label)
    for other in further:
        for doubt in other.selection.doubts:
            labels[doubt].append(other.label)
    for doubt, doubted in labels.items():
        yield f"{' and '.join(doubted)}: {doubt}"
    yield from _about_idle_keys(link_r, link_e, keys)
    yield from _about_order_of_draws(link_r, link_e)
    stacked = [array for array in (link_r, link_e, *further) if array.selection.stored.stars]
    for one, other in itertools.pairwise(stacked):
        yield from _about_matches(one, other)
    if pairs.skipped:
        yield (
            f"Left out {pairs.skipped} of {pairs.skipped + pairs.count} channel pairs, "
            "for an entry that is NaN, infinite or missing."
        )


def _about_parts(link: Link, pairs: int, keys: AxisKeys) -> Iterator[str]:
    shape = link.selection.shape
    if link.selection.stored.is_complex or keys.complex_layout == "real":
        return
    if keys.complex_axis is None:
        axis = max((axis for axis, length in enumerate(shape) if length == 2), default=-1)
        yield (
            f"shape {shape} holds only real numbers, and was read as real channels. If an axis "
            f"holds real and imaginary parts, name it, such as complex_axis = {axis}, and add "
            'complex_layout = "halves" if all the real parts come first. '
            'complex_layout = "real" confirms real channels.'
        )
    elif pairs == 1 and len(link.shape) == 1 < link.antennas and keys.antenna_axis is None:
        yield (
            f"shape {shape} was read as one draw of {link.antennas} antennas. For draws of one "
            "antenna, add an axis with None in an index. antenna_axis = -1 confirms either."
        )


def _about_idle_keys(link_r: Link, link_e: Link, keys: AxisKeys) -> Iterator[str]:
    if link_r.selection.stored.is_complex and link_e.selection.stored.is_complex:
        idle = [key for key in ("complex_axis", "complex_layout") if getattr(keys, key) is not None]
        for key in idle:
            yield f"{key} has no effect: channels_r and channels_e are already complex."
    elif keys.complex_axis is None and keys.complex_layout in ("pairs", "halves"):
        yield "complex_layout has no effect without complex_axis."


def _about_order_of_draws(link_r: Link, link_e: Link) -> Iterator[str]:
    (shape_r, names_r), (shape_e, names_e) = _draw_axes(link_r), _draw_axes(link_e)
    reordered = names_r != names_e and set(names_r) == set(names_e)
    if min(len(shape_r), len(shape_e)) > 1 and (reordered or shape_r != shape_e):
        axes = f"{names_r} and {names_e}" if reordered else f"{shape_r} and {shape_e}"
        yield (
            f"{link_r.label} and {link_e.label} lay out their draws differently, as {axes}. Each "
            "was flattened in C order; if that pairs the wrong draws, save both with the same axes."
        )


def _about_matches(link_r: Link | LinkArray, link_e: Link | LinkArray) -> Iterator[str]:
    """Two patterns are paired by position, so a file lost from each would shift the draws."""
    taken = [
        [selection.stored.stars[at] for at in selection.positions[0]]
        for selection in (link_r.selection, link_e.selection)
        if selection.stored.stars
    ]
    if len(taken) < 2 or len(taken[0]) != len(taken[1]) or not set(taken[0]) & set(taken[1]):
        return
    if different := [(r, e) for r, e in zip(*taken, strict=True) if r != e]:
        yield (
            f"{link_r.label} and {link_e.label} are paired in order, and so * is "
            f"{different[0][0]!r} in one where it is {different[0][1]!r} in the other. "
            "Check that no file or variable is missing."
        )


def _draw_axes(link: Link) -> tuple[Shape, tuple[str | None, ...]]:
    """The lengths and names of the axes that order the draws."""
    shape, names = link.shape, link.parts[0].dimensions
    axes = [axis for axis in link.axes.of_draws(shape) if shape[axis] > 1]
    return tuple(shape[axis] for axis in axes), tuple(names[axis] for axis in axes)
