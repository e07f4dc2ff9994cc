"""Outage and mean rate against a key."""

from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from mcsec.errors import InputError
from mcsec.plot.labels import axis_label, is_numeric
from mcsec.plot.lines import Curve, curves
from mcsec.plot.page import Page, Target, page_for
from mcsec.plot.roles import View, view_of
from mcsec.plot.scales import log_probability_y, positions, scale_x

OUTAGE_COMPANIONS = ("outage_low", "outage_high", "outage_trusted")
BOUND_LABEL = "No outage: upper bound"
DOUBT_LABEL = "Doubtful estimate"

_MOST_MARKERS = 21
_MOST_BANDS = 6
# A bar at the bound, and an arrow down from it.
_ARROW = Path(
    [(-0.3, 0), (0.3, 0), (0, 0), (0, -1), (-0.25, -0.6), (0, -1), (0.25, -0.6)],
    [Path.MOVETO, Path.LINETO] * 2 + [Path.MOVETO, Path.LINETO, Path.LINETO],
)
_BOUND: dict[str, Any] = {"marker": _ARROW, "markersize": 12, "markerfacecolor": "none"}
_SAMPLE: dict[str, Any] = {"marker": "o", "markeredgewidth": 0.6, "color": "0.3", "linestyle": ""}
_DOUBT: dict[str, Any] = {"markersize": 4.5, "markerfacecolor": "white", "zorder": 3}


def draw_rate(
    results: xr.Dataset, target: Target, *, x: str | None = None, hue: str | None = None
) -> Any:
    view = _arranged(view_of(results, "rate_mean", ["rate_stderr"], x=x, hue=hue), target)
    reach = NormalDist().inv_cdf((1 + view.study.get("confidence", 0.95)) / 2)
    with page_for(view, target) as page:
        for curve in curves(view, page, joined=_is_joined(view)):
            mean = curve.data.rate_mean.values
            margin = reach * np.asarray(curve.data.get("rate_stderr", np.nan))
            _draw_estimates(view, curve, mean, mean - margin, mean + margin)
        _finish_x(view, page)
        ax = page.panels[0]
        top = max(0, *(panel.dataLim.y1 for panel in page.panels)) or 1
        ax.set_ylim(-0.03 * top, 1.05 * top)
    return page.axes


def draw_outage(
    results: xr.Dataset, target: Target, *, x: str | None = None, hue: str | None = None
) -> Any:
    view = _arranged(view_of(results, "outage", OUTAGE_COMPANIONS, x=x, hue=hue), target)
    data = view.data
    if missing := {"outage_low", "outage_high"} - set(data):
        raise InputError(f"The outage figure needs {' and '.join(sorted(missing))} as well.")
    seen, unseen = data.outage > 0, data.outage == 0
    data["bound"] = data.outage_high.where(unseen)
    data["doubtful"] = data.outage.where(seen & (data.get("outage_trusted", 1) == 0))
    for name in ("outage", "outage_low", "outage_high"):
        data[name] = data[name].where(seen)
    # A doubtful interval can reach down without end, and mustn't take the axis with it.
    floor = np.maximum(data.outage_low, data.outage / 100)
    extent = np.array([floor.values, data.outage_high.values, data.bound.values])

    with page_for(view, target) as page:
        log_probability_y(page.panels[0], extent)
        for curve in curves(view, page, joined=_is_joined(view)):
            cells = curve.data
            _draw_estimates(
                view, curve, cells.outage.values, cells.outage_low.values, cells.outage_high.values
            )
            _draw_doubts(view, curve)
            _draw_bounds(view, curve, page)
        for name, label, look in (
            ("bound", BOUND_LABEL, _BOUND),
            ("doubtful", DOUBT_LABEL, _DOUBT),
        ):
            if data[name].notnull().any():
                page.legend.append(Line2D([], [], label=label, **(_SAMPLE | look)))
        _finish_x(view, page)
    return page.axes


def _arranged(view: View, target: Target) -> View:
    view.choose_axis("x")
    view.choose_hue()
    view.place_the_rest(styles=_is_joined(view), panels=not isinstance(target, Axes))
    return view


def _is_joined(view: View) -> bool:
    """A line between names would suggest values in between."""
    return is_numeric(view.key("x")) and view.count("x") > 1


def _places(view: View, curve: Curve) -> np.ndarray:
    key = view.key("x")
    return positions(key) if is_numeric(key) else positions(key) + 0.5 * curve.place


def _finish_x(view: View, page: Page) -> None:
    page.x_label, page.y_label = axis_label(view.key("x")), axis_label(view.values)
    for ax in page.panels:
        scale_x(ax, view.key("x"))


def _draw_estimates(
    view: View, curve: Curve, y: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """A marker and a bar at each value; on a long sweep at some, with a band if there is room."""
    x, marked, colour = _places(view, curve), _marked(curve, y), curve.look["color"]
    if len(x) > _MOST_MARKERS and view.count("hue") * view.count("style") <= _MOST_BANDS:
        curve.ax.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    curve.draw(x, y, markevery=marked.tolist())
    barred = marked & np.isfinite(low)
    curve.ax.vlines(x[barred], low[barred], high[barred], color=colour, linewidth=0.7)


def _marked(curve: Curve, y: np.ndarray) -> np.ndarray:
    if len(y) <= _MOST_MARKERS:
        return np.ones(len(y), bool)
    # A stretch of values is marked where it starts, as it may be too short to have a line.
    marked = np.diff(np.isfinite(y), prepend=False)
    step = len(y) // 8
    marked[int((curve.place + 0.5) * step) :: step] = True
    return marked & np.isfinite(y)


def _draw_bounds(view: View, curve: Curve, page: Page) -> None:
    x, bounds = _places(view, curve), curve.data.bound.values
    if np.isnan(bounds).all():
        return
    curve.ax.update_datalim(np.column_stack([x, bounds]), updatex=False)
    # Cells with equal draws have equal bounds, which would hide each other.
    points = curve.place * min(3.5 * view.count("hue"), 12) * _is_joined(view)
    look = curve.look | _BOUND
    look.update(linewidth=0.4, markevery=_marked(curve, bounds).tolist())
    look["transform"] = offset_copy(curve.ax.transData, page.figure, x=points, units="points")
    if len(x) <= _MOST_MARKERS:
        look["linestyle"] = "none"
    curve.ax.add_artist(Line2D(x, bounds, label=f"_{BOUND_LABEL}", **look))


def _draw_doubts(view: View, curve: Curve) -> None:
    if curve.data.doubtful.notnull().any():
        look = curve.look | _DOUBT
        look.update(linestyle="none", label=f"_{DOUBT_LABEL}")
        curve.ax.plot(_places(view, curve), curve.data.doubtful.values, **look)
