"""Legends and notes, placed outside the axes so that they never cover data."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.transforms import offset_copy

_LEGEND: dict[str, Any] = {
    "frameon": False,
    "borderpad": 0,
    "borderaxespad": 0.3,
    "labelspacing": 0.25,
    "columnspacing": 1.2,
    "handlelength": 2.4,
    "handletextpad": 0.5,
}


def annotate_figure(figure: Figure, handles: list[Artist], notes: list[str]) -> None:
    """Our own figure grows, to hold the notes above and the legend below."""
    added: list[Artist] = []
    room = figure.get_figwidth() - 0.1
    if notes:
        added.append(figure.suptitle(_wrapped(figure, notes, room), size=_font_points()))
    if handles:
        columns = _columns(figure, handles, room)
        added.append(
            figure.legend(handles=handles, loc="outside lower center", ncols=columns, **_LEGEND)
        )
    height = sum(artist.get_window_extent().height for artist in added) / figure.dpi
    figure.set_figheight(figure.get_figheight() + height)


def annotate_axes(ax: Axes, handles: list[Artist], notes: list[str]) -> None:
    """On the user's axes, the notes head a legend beneath all that is there already."""
    if not handles and not notes:
        return
    if earlier := ax.get_legend():
        ax.add_artist(earlier).set_clip_on(False)
    figure, box = ax.figure.figure, ax.get_window_extent().frozen()
    depth = (box.y0 - (ax.get_tightbbox() or box).y0) / figure.dpi
    room = box.width / figure.dpi
    legend = ax.legend(
        handles=handles or [Patch(visible=False, label=" ")],
        title=_wrapped(figure, notes, room),
        title_fontsize=_font_points(),
        loc="upper center",
        ncols=_columns(figure, handles, room),
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(ax.transAxes, figure, y=-depth),
        **_LEGEND,
    )
    if figure.get_layout_engine() is None:
        _make_room(ax, box.y0 - legend.get_window_extent().y0 + 0.05 * figure.dpi)


def _make_room(ax: Axes, pixels: float) -> None:
    """Widen the margin below `ax`. Moving the axes alone would mislead a later tight_layout."""
    figure, place = ax.figure.figure, ax.get_subplotspec()
    if place is None:
        return
    margins = figure.subplotpars
    if not place.get_topmost_subplotspec().is_last_row():
        figure.subplots_adjust(hspace=max(margins.hspace, min(2 * pixels / ax.bbox.height, 2)))
    elif margins.bottom < (bottom := min(pixels / figure.bbox.height, 0.7 * margins.top)):
        figure.subplots_adjust(bottom=bottom)


def text_inches(figure: Figure, text: str) -> float:
    """The width of `text` in the legend's font."""
    sample = Text(text=text, size=_font_points(), figure=figure)
    return sample.get_window_extent().width / figure.dpi


def _font_points() -> float:
    return FontProperties(size=mpl.rcParams["legend.fontsize"]).get_size_in_points()


def _wrapped(figure: Figure, notes: list[str], inches: float) -> str:
    lines = notes[:1]
    for note in notes[1:]:
        if text_inches(figure, joined := f"{lines[-1]}; {note}") <= inches:
            lines[-1] = joined
        else:
            lines.append(note)
    return "\n".join(lines)


def _columns(figure: Figure, handles: list[Artist], inches: float) -> int:
    """The most columns of a legend that fit."""
    em = _font_points() / 72
    gap = _LEGEND["columnspacing"] * em
    beside = (_LEGEND["handlelength"] + _LEGEND["handletextpad"]) * em + gap
    widths = [text_inches(figure, str(handle.get_label())) + beside for handle in handles]
    for columns in range(min(len(handles), 5), 1, -1):
        if sum(part.max() for part in np.array_split(widths, columns)) - gap <= inches:
            rows = math.ceil(len(handles) / columns)
            return math.ceil(len(handles) / rows)  # No more than those rows need.
    return 1
