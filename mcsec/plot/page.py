"""The figure, its panels, their labels and the fonts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcsec.plot.labels import settings
from mcsec.plot.legends import annotate_axes, annotate_figure, text_inches
from mcsec.plot.roles import View

# The user's axes, or what makes a new figure.
Target = Axes | Callable[[], Figure]

COLUMN_INCHES = 3.5
PRINT_DPI = 300
_MOST_IN_ONE_COLUMN = 3
_STYLE: dict[Any, Any] = {
    "font.family": "STIXGeneral",  # Comes with Matplotlib, and matches a paper set in Times.
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlepad": 3,
    "axes.titley": 1.0,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "hatch.linewidth": 0.5,
}


@dataclass
class Page:
    """The panels to draw on, and what the drawing wants said around them."""

    figure: Figure
    panels: list[Axes]
    is_shared: bool = False  # The axes are the user's.
    x_label: str = ""
    y_label: str = ""
    legend: list[Artist] = field(default_factory=list)

    @property
    def axes(self) -> Any:
        return self.panels[0] if len(self.panels) == 1 else np.array(self.panels)


@contextmanager
def page_for(view: View, target: Target) -> Iterator[Page]:
    """Panels for `view`. Its notes, the labels and the legend are added on the way out."""
    if isinstance(target, Axes):
        page = Page(target.figure.figure, [target], is_shared=True)
        yield page
        target.set(xlabel=page.x_label, ylabel=page.y_label)
        annotate_axes(target, page.legend, view.notes)
    else:
        # Outside rc_context, which would undo what a notebook's back end sets when it starts.
        figure = target()
        untouched = {k: v for k, v in _STYLE.items() if mpl.rcParams[k] == mpl.rcParamsDefault[k]}
        with mpl.rc_context(untouched):
            page = Page(figure, _panels(figure, view))
            yield page
            _label_panels(page)
            annotate_figure(figure, page.legend, view.notes)
    dpi = None if isinstance(target, Axes) else PRINT_DPI
    page.figure.savefig = partial(_save_for_print, page.figure, dpi)  # type: ignore[method-assign]


def _save_for_print(figure: Figure, default_dpi: int | None, fname: Any, **options: Any) -> None:
    """`savefig` without Type 3 fonts, which IEEE refuses. Matplotlib has only a global switch."""
    if default_dpi and mpl.rcParams["savefig.dpi"] == "figure":
        options.setdefault("dpi", default_dpi)
    # PdfPages embeds its fonts later, on closing, and a change of type between would garble them.
    is_pages = hasattr(fname, "get_pagecount")
    with mpl.rc_context({} if is_pages else {"pdf.fonttype": 42, "ps.fonttype": 42}):
        type(figure).savefig(figure, fname, **options)


def _panels(figure: Figure, view: View) -> list[Axes]:
    count = view.count("panel")
    columns = 1 if count <= _MOST_IN_ONE_COLUMN else 2
    rows = -(-count // columns)
    figure.set_size_inches(COLUMN_INCHES, 2.5 if count == 1 else 0.5 + 1.45 * rows)
    figure.set_layout_engine("constrained")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    panels = list(grid[:count])
    for spare in grid[count:]:
        spare.remove()
        panels[-columns].tick_params(labelbottom=True)
    for ax in panels:
        # Ticks are made when drawn, by which time the style is gone.
        ax.tick_params("x", which="both", labelsize=mpl.rcParams["xtick.labelsize"], pad=2)
        ax.tick_params("y", which="both", labelsize=mpl.rcParams["ytick.labelsize"], pad=2)
        ax.tick_params(which="both", labelfontfamily=mpl.rcParams["font.family"], width=0.5)
    if "panel" in view.roles:
        for ax, title in zip(panels, settings(view.key("panel")), strict=True):
            ax.set_title(title)
    return panels


def _label_panels(page: Page) -> None:
    panels, x_label = page.panels, page.x_label
    if len(panels) == 1:
        panels[0].set_ylabel(page.y_label)
    else:
        page.figure.supylabel(page.y_label, fontsize=mpl.rcParams["axes.labelsize"])
    if len(panels) <= _MOST_IN_ONE_COLUMN:
        panels[-1].set_xlabel(x_label)
    else:
        fits = text_inches(page.figure, x_label) < 1.3
        for ax in panels[-2:]:
            ax.set_xlabel(x_label if fits else x_label.replace(" $", "\n$", 1))
