"""Finding the draws among the axes of the user's links.

A link is any array that goes with the channels draw by draw, such as a path through a surface or
a user's position. It is read as it is, real or complex. Its draws are on the axis that
`link_draw_axis` or the file names. Otherwise they are on its first, or on its last if only that
fits and the channels have theirs last too, as MATLAB's users save them.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcsec.channels.own.draws import DrawArray, FileOrArray, open_selection
from mcsec.errors import InputError
from mcsec.files.array import Selection

DrawAxes = int | Mapping[str, int] | None
"""The study key `link_draw_axis`: one axis for every link, or some links' by name."""


class _OpenLink(NamedTuple):
    """A link that is open, but whose draws haven't been found yet."""

    name: str
    label: str
    selection: Selection
    stated: int | None  # The axis of its draws, if that is no guess.
    is_stated_for_all: bool  # So the user may not have had this link in mind.

    @property
    def shape(self) -> tuple[int, ...]:
        return self.selection.shape

    @property
    def is_row(self) -> bool:
        """Whether it is a row, which is how MATLAB and tables may write a number for each draw."""
        return self.selection.axes[0] in self.padding and len(self.others(0)) == 1

    @property
    def padding(self) -> list[int]:
        """The axes of length 1 with which MATLAB and tables write scalars and vectors."""
        array = self.selection.array
        matrix = range(len(array.shape))[-2:] if array.is_matrix else ()
        return [at for at in matrix if array.shape[at] == 1]

    def others(self, axis: int) -> list[int | None]:
        """The array's axes that make one draw, if the draws are on that axis of the selection."""
        axes = self.selection.axes
        return [at for at in (*axes[:axis], *axes[axis + 1 :]) if at not in self.padding]

    def setting(self, axis: int) -> str:
        return f"link_draw_axis = {{ {self.name} = {axis} }}"


def open_links(
    given: Mapping[str, FileOrArray], axes: DrawAxes, draws: int, are_last: bool, stack: ExitStack
) -> dict[str, DrawArray]:
    """Open links for channels that have so many `draws`, on their last axis if `are_last`.

    Each link has that number of draws, or a single one for them all. Beside channels of one draw,
    the links decide the number.
    """
    links = [_open(name, source, axes, stack) for name, source in given.items()]
    holder, is_certain = "the channels hold", True
    if links and draws == 1:
        counts = {link.name: link.shape[_usual_axis(link, are_last)] for link in links}
        stated = [link.name for link in links if link.stated is not None and counts[link.name] > 1]
        leader = max(stated or counts, key=counts.__getitem__)
        draws, holder, is_certain = counts[leader], f"links.{leader} holds", bool(stated)
    return {link.name: _as_draws(link, draws, holder, are_last, is_certain) for link in links}


def _open(name: str, source: FileOrArray, axes: DrawAxes, stack: ExitStack) -> _OpenLink:
    label, selection = open_selection(f"links.{name}", source, stack)
    axis, count = axes.get(name) if isinstance(axes, Mapping) else axes, len(selection.shape)
    first = selection.axes[0]
    if first is None and isinstance(axes, int):
        axis = axes = None  # The index [None] marks a fixed link, whatever the others have.
    if axis is not None and not -count <= axis < count:
        raise InputError(
            f"link_draw_axis is {axis} for {label}, but shape {selection.shape} has axes 0 to "
            f"{count - 1}."
        )
    if axis is None and "draw" in selection.dimensions:
        axis = selection.dimensions.index("draw")
    if axis is None and (first is None or (first == 0 and selection.array.stars)):
        axis = 0
    return _OpenLink(
        name, label, selection, None if axis is None else axis % count, isinstance(axes, int)
    )


def _usual_axis(link: _OpenLink, are_last: bool) -> int:
    """Where a link has its draws if nothing says how many there are."""
    if link.stated is not None:
        return link.stated
    return len(link.shape) - 1 if are_last and link.shape[0] > 1 and link.shape[-1] > 1 else 0


def _as_draws(
    link: _OpenLink, draws: int, holder: str, are_last: bool, is_certain: bool
) -> DrawArray:
    shape, last = link.shape, len(link.shape) - 1
    axis = link.stated
    if axis is None and link.is_row and draws > 1:
        axis = link.selection.axes.index(link.others(0)[0])
    is_guess = axis is None or (link.is_stated_for_all and shape[axis] == 1)
    if axis is None:
        is_last = are_last and shape[0] not in (1, draws) and shape[last] == draws
        axis = last if is_last else 0
    if shape[axis] not in (1, draws):
        raise InputError(
            f"{link.label} holds {shape[axis]:,} draws, on axis {axis} of shape {shape}, but "
            f"{holder} {draws:,}. {_fix(link, axis, draws)}"
        )
    guesses = link.selection.guesses
    others = [at for at in range(last + 1) if at != axis]
    rivals = [at for at in others if shape[at] == draws > 1]
    if not (is_certain or rivals) and (shape[axis] > 1 or link.is_row):
        rivals = [at for at in others if at in (0, last) and shape[at] > draws]
    if is_guess and rivals:
        taken = f"{draws:,} draws on axis {axis}" if shape[axis] > 1 else "one draw"
        guesses += (
            f"shape {shape} was read as {taken}, but the draws could be on axis {rivals[-1]}. If "
            f"they are, set {link.setting(rivals[-1])}; {axis} there confirms this reading.",
        )
    ordered = replace(link.selection, axes=(link.selection.axes[axis], *link.others(axis)))
    dtype = np.complex128 if link.selection.array.is_complex else np.float64
    return DrawArray(link.label, link.selection, (ordered,), 1, dtype, guesses)


def _fix(link: _OpenLink, axis: int, draws: int) -> str:
    if link.is_row:
        return "If this row is one draw to use with them all, add the index [0, None]."
    fitting = [0] * (link.shape[0] == 1) + [at for at, n in enumerate(link.shape) if n == draws]
    if fitting:
        return f"If its draws are on axis {fitting[-1]}, set {link.setting(fitting[-1])}."
    return (
        "Give both the same number of draws, as with an index such as "
        f"[{':, ' * axis}:{min(link.shape[axis], draws)}]. If this is one draw for them all, add "
        "the index [None]."
    )


def describe_link(link: DrawArray) -> list[str]:
    kind = "complex" if link.dtype is np.complex128 else "real"
    each = f"{kind} array of shape {link.draw_shape}" if link.draw_shape else f"{kind} number"
    draws = "the same in every draw" if link.draws == 1 else f"in each of {link.draws:,} draws"
    if axis := link.selection.axes.index(link.parts[0].axes[0]):
        draws += f", on axis {axis}"
    notes = link.selection.array.notes
    return [f"{link.label}: a {each}, {draws}", *(f"  {note}" for note in notes)]
