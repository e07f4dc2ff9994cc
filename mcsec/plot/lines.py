"""Telling curves apart: colour with a marker, then line style."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mcsec.plot.labels import is_numeric, settings
from mcsec.plot.page import Page
from mcsec.plot.roles import View

# Okabe and Ito's colours for the colour-blind, less yellow, which is faint on white.
_COLOURS = ("#0072B2", "#E69F00", "#000000", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
_MARKERS = "os^DPX*<>p"  # These tell the colours apart in grey.
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))


@dataclass(frozen=True)
class Curve:
    ax: Axes
    data: xr.Dataset
    look: dict[str, Any]
    label: str
    place: float  # Among the panel's colours, from -0.5 to 0.5.

    def draw(self, x: np.ndarray, y: np.ndarray, **changes: Any) -> None:
        self.ax.plot(x, y, label=self.label, **(self.look | changes))


def curves(view: View, page: Page, *, joined: bool = True) -> Iterator[Curve]:
    """Every curve of every panel. Also enters the colours and line styles in the legend."""
    hues = _hue_looks(view, page.panels[0])
    styles: tuple[Any, ...] = _DASHES if joined else ("none",)
    hue_names, style_names = (
        settings(view.key(role)) if role in view.roles else [""] for role in ("hue", "style")
    )
    for look, name in zip(hues, hue_names, strict=True):
        entry = name
        # On the user's axes a lone curve may be one of several, so its selection names it.
        if not name and page.is_shared:
            entry, view.notes = "; ".join(view.notes), []
        if entry:
            page.legend.append(Line2D([], [], label=entry, linestyle=styles[0], **look))
    if "style" in view.roles:
        page.legend += [
            Line2D([], [], label=name, linestyle=style, color="0.3", linewidth=1)
            for style, name in zip(styles, style_names, strict=False)
        ]
    for ax, panel in zip(page.panels, view.split("panel", view.data), strict=True):
        ax.grid(color="0.9", linewidth=0.4)
        ax.set_axisbelow(True)
        for hue, coloured in enumerate(view.split("hue", panel)):
            for style, data in enumerate(view.split("style", coloured)):
                label = ", ".join(filter(None, [hue_names[hue], style_names[style]]))
                # Where curves coincide, the first is on top: robust, among the schemes.
                look = hues[hue] | {"linestyle": styles[style], "zorder": 2.5 - hue / 100}
                yield Curve(ax, data, look, label, (hue + 0.5) / len(hues) - 0.5)


def _hue_looks(view: View, ax: Axes) -> list[dict[str, Any]]:
    count = view.count("hue")
    # A second figure on the same axes goes on from the first one's colours.
    used = len({str(line.get_marker()) for line in ax.lines} & set(_MARKERS))
    turns = range(used, used + count)
    colours: list[Any] = [_COLOURS[turn % len(_COLOURS)] for turn in turns]
    if count > len(_COLOURS) or (count > 3 and is_numeric(view.key("hue"))):
        # Dark to light, so the order survives in grey.
        colours = [tuple(rgba) for rgba in mpl.colormaps["viridis"](np.linspace(0, 0.85, count))]
    return [
        {
            "color": colour,
            "marker": _MARKERS[turn % len(_MARKERS)],
            "markersize": 3.2,
            "markeredgewidth": 0.6,
            "linewidth": 1,
        }
        for turn, colour in zip(turns, colours, strict=True)
    ]
