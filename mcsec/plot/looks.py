"""How curves are told apart: by a colour with its marker, and by line style."""

from dataclasses import dataclass, field
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.typing import LineStyleType

from mcsec.plot.labels import is_numeric
from mcsec.plot.view import View

# Okabe and Ito's colours for the colour-blind, less yellow, which is faint on white.
_COLOURS = ("#0072B2", "#E69F00", "#000000", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
_MARKERS = "os^DPX*<>p"  # These tell the colours apart in grey.
_DASHES: tuple[LineStyleType, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
SIZES = {"markersize": 3.2, "markeredgewidth": 0.6, "linewidth": 1}
MARK = "mcsec-mark"  # The gid of a line that remarks on a curve, such as an upper bound.


class Look(NamedTuple):
    color: str
    marker: str


@dataclass(eq=False)
class Drawing:
    """What one call drew. Looks and dashes are listed by their words in the legend."""

    view: View
    looks: dict[str, Look] = field(default_factory=dict)
    dashes: dict[str, LineStyleType] = field(default_factory=dict)
    shares_looks: bool = False  # With the first drawing, from which its dashes then set it apart.
    marks: list[Artist] = field(default_factory=list)  # Further entries of the legend.


class CurveLine(Line2D):
    """A curve that remembers its drawing, so that clearing the axes forgets both."""

    drawing: Drawing
    hue: str
    style: str


def curves_on(ax: Axes) -> list[CurveLine]:
    return [line for line in ax.lines if isinstance(line, CurveLine)]


def drawings_on(ax: object) -> list[Drawing]:
    lines = curves_on(ax) if isinstance(ax, Axes) else []
    return list(dict.fromkeys(line.drawing for line in lines))


def choose_looks(drawing: Drawing, earlier: list[Drawing], ax: Axes) -> None:
    """Fill in a drawing's looks and dashes, so that they differ from those on the axes."""
    view, hues = drawing.view, drawing.view.texts("hue")
    # A further result on the same axes goes on from the colours that are there.
    used = sum(len(one.looks) for one in earlier if not one.shares_looks)
    used += sum(type(line) is Line2D and line.get_gid() != MARK for line in ax.lines)
    turns = range(used, used + len(hues))
    colours = [_COLOURS[turn % len(_COLOURS)] for turn in turns]
    if len(hues) > len(_COLOURS) or (len(hues) > 3 and is_numeric(view.key("hue"))):
        # Dark to light, so the order survives in grey.
        shades = mpl.colormaps["plasma" if used else "viridis"](np.linspace(0, 0.85, len(hues)))
        colours = list(map(to_hex, shades))
    looks = [
        Look(c, _MARKERS[turn % len(_MARKERS)]) for turn, c in zip(turns, colours, strict=True)
    ]
    dashes = _DASHES if view.is_joined else ("none",) * len(_DASHES)
    if earlier and "style" not in view.roles and "hue" in view.roles:
        first, dashes = earlier[0], dashes[len(earlier) % len(dashes) :]
        is_free = view.is_joined and "style" not in first.view.roles and len(earlier) < len(_DASHES)
        if is_free and set(hues) <= set(first.looks):
            looks, drawing.shares_looks = [first.looks[name] for name in hues], True
    drawing.looks = dict(zip(hues, looks, strict=True))
    drawing.dashes = dict(zip(view.texts("style"), dashes, strict=False))
