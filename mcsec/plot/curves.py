"""The figures that consist of curves: any variable against a key, the outage, and the CDF."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import offset_copy

from mcsec.errors import InputError
from mcsec.plot import looks
from mcsec.plot.labels import BOUND, DOUBT, count, is_numeric, plain, symbol
from mcsec.plot.looks import MARK, SIZES, CurveLine, curves_on, drawings_on
from mcsec.plot.page import Page, Target, may_have_panels, page_for
from mcsec.plot.roles import arrange_cdfs, arrange_curves
from mcsec.plot.scales import log_probability_y, log_x_with_zero, probability_range, scale_x
from mcsec.plot.view import OUTAGES, Request, View, stderr_name, view_of

_FROM_ZERO = ("rate_mean", "rate_quantile", "rate_r_mean", "rate_e_mean")
_MOST_MARKERS = 21
_MOST_BANDS = 6
# On a linear axis, a CDF this much narrower than the widest would pass for mass at 0.
_WIDEST_RATIO = 300
_EMPTY = "mcsec-empty"  # The gid of the words in an empty panel.
# A bar at the bound, and an arrow down from it.
_ARROW = Path(
    [(-0.3, 0), (0.3, 0), (0, 0), (0, -1), (-0.25, -0.6), (0, -1), (0.25, -0.6)],
    [Path.MOVETO, Path.LINETO] * 2 + [Path.MOVETO, Path.LINETO, Path.LINETO],
)
_MARKS: dict[str, dict[str, Any]] = {
    BOUND: {"marker": _ARROW, "markersize": 11, "markerfacecolor": "none", "linewidth": 0.5},
    DOUBT: {"markersize": 4.5, "markerfacecolor": "white", "linestyle": "none"},
}


@dataclass(frozen=True)
class Curve:
    """The cells of one curve, and its line, which has its look and awaits its points."""

    ax: Axes
    data: xr.Dataset
    line: CurveLine
    place: float  # Its place among the panel's colours, from -0.5 to 0.5.

    def draw(self, x: np.ndarray, y: np.ndarray, marked: np.ndarray) -> None:
        self.line.set(data=(x, y), markevery=marked.tolist())
        self.line.spots = marked
        self.ax.add_line(self.line)

    def mark(self, kind: str, words: str, x: np.ndarray, y: np.ndarray, **options: Any) -> None:
        """Put a kind of remark on the curve, and the words that explain it in the legend."""
        drawing = self.line.drawing
        look = SIZES | drawing.look(self.line.hue, self.line.style)._asdict() | _MARKS[kind]
        self.ax.add_artist(Line2D(x, y, label=f"_{kind}", gid=MARK, zorder=3, **look, **options))
        sample: dict[str, Any] = SIZES | {"marker": "o", "color": "0.3"} | _MARKS[kind]
        drawing.marks.append(Line2D([], [], label=words, **sample))


def draw_variable(results: xr.Dataset, target: Target, request: Request) -> Page:
    """Draw any variable against a key. A mean gets its confidence interval."""
    view = view_of(results, request.variable, request)
    arrange_curves(view, _views_on(target), panels=may_have_panels(view, target))
    values, variable = view.values, view.variable
    is_log = variable in OUTAGES if request.log is None else request.log
    is_log &= not (variable == "outage" and view.is_fixed)
    drawn = (abs(values) < np.inf) & ((values > 0) | (not is_log))
    if is_log and (zeros := int((values <= 0).sum())):
        view.notes.append(f"{zeros:,} of {values.size:,} values are too low for a log axis")
    if "draws" not in view.data and (gaps := int(values.isnull().sum())):
        view.notes.append(f"no value at {gaps:,} of {values.size:,} points")
    view.data[variable] = values.where(drawn).assign_attrs(values.attrs)
    reach = NormalDist().inv_cdf((1 + view.study.get("confidence", 0.95)) / 2)

    with page_for(view, target) as page:
        for curve in _curves(page):
            y = curve.data[variable].values
            margin = reach * np.asarray(curve.data.get(stderr_name(variable), np.nan))
            low, high = y - margin, y + margin
            if variable == "outage" and set(OUTAGES) <= set(view.data) and not view.is_fixed:
                low, high = curve.data.outage_low.values, curve.data.outage_high.values
            _draw_estimates(page, curve, y, low, high)
            _draw_doubts(page, curve)
        ax = page.panels[0]
        if is_log and variable in OUTAGES:
            log_probability_y(ax, view.values.values)
        elif is_log and drawn.any():
            ax.set_yscale("log")
            ax.autoscale(axis="y")
        elif variable in _FROM_ZERO and ax.get_yscale() == "linear" and not (values < 0).any():
            top = max(0, *(panel.dataLim.y1 for panel in page.panels)) or 1
            ax.set_ylim(min(-0.03 * top, ax.dataLim.y0 if page.earlier else 0), 1.05 * top)
        else:
            ax.autoscale(axis="y")
        _scale_x(page)
        _finish(page)
    return page


def draw_outage(results: xr.Dataset, target: Target, request: Request) -> Page:
    """Draw the outage on a log axis, with an upper bound where no draw was an outage."""
    view = view_of(results, "outage", request)
    if missing := set(OUTAGES) - set(view.data):
        raise InputError(f"The outage figure needs {' and '.join(sorted(missing))} as well.")
    if view.is_fixed or request.log is False:
        return draw_variable(results, target, replace(request, variable="outage"))
    arrange_curves(view, _views_on(target), panels=may_have_panels(view, target))
    data = view.data
    seen, unseen = data.outage > 0, data.outage == 0
    data[BOUND] = data.outage_high.where(unseen)
    if unseen.any():
        draws = data.get("draws", xr.DataArray(np.nan)).where(unseen)
        is_even = draws.min() == draws.max()
        among = f"in {count(int(draws.max()))} draws" if is_even else "seen"
        view.notes.append(f"no outage {among} at the arrows")
    data.update({name: data[name].where(seen) for name in OUTAGES})
    # A wide interval can reach down without end, and mustn't take the axis with it.
    extent = np.array(
        [np.maximum(data.outage_low, data.outage / 50), data.outage_high, data[BOUND]]
    )

    with page_for(view, target) as page:
        # With nothing but bounds, the axis reaches 1, to show how far down they are.
        log_probability_y(page.panels[0], extent if seen.any() else np.append(extent, 1))
        for curve in _curves(page):
            _draw_estimates(page, curve, *(curve.data[name].values for name in OUTAGES))
            _draw_bounds(page, curve)
            _draw_doubts(page, curve)
        _scale_x(page)
        _finish(page, "No outage was seen" if unseen.any() else "No values")
    return page


def _draw_bounds(page: Page, curve: Curve) -> None:
    """Draw upper limits in the usual way: arrows that hang from a thin line at the limit."""
    view, x, bounds = page.drawing.view, _places(page, curve), curve.data[BOUND].values
    if not (spots := np.flatnonzero(np.isfinite(bounds))).size:
        return
    curve.ax.update_datalim(np.column_stack([x, bounds]), updatex=False)
    # Cells with equal draws have equal bounds, whose arrows would hide each other.
    points = set(zip(x[spots], bounds[spots], strict=True))
    earlier = [line for line in curve.ax.lines if line.get_label() == f"_{BOUND}"]
    turn = sum(
        not points.isdisjoint(zip(*np.array(line.get_data()), strict=True)) for line in earlier
    )
    aside = offset_copy(
        curve.ax.transData, page.figure, x=(turn + 1) // 2 * 4 * (-1) ** turn, units="points"
    )
    words = plain(f"{100 * view.study.get('confidence', 0.95):g}% upper bound")
    step = 1 + len(x) // 12 if view.is_joined else 1
    curve.mark(BOUND, words, x, bounds, markevery=spots[::step].tolist(), transform=aside)


def _draw_doubts(page: Page, curve: Curve) -> None:
    """Hollow the markers of the outages whose importance weights were too uneven to trust."""
    if "outage_trusted" in curve.data and page.drawing.view.variable == "outage":
        outage = curve.data.outage
        doubted = outage.where((outage > 0) & (curve.data.outage_trusted == 0)).values
        if np.isfinite(doubted).any():
            curve.mark(DOUBT, DOUBT, _places(page, curve), doubted)


def draw_cdf(results: xr.Dataset, target: Target, request: Request) -> Page:
    """Draw the secrecy rate's distribution function, with its jump at rate 0."""
    if request.x not in (None, "rate"):
        raise InputError(
            f"x = {request.x!r} doesn't suit the CDF, whose x is rate. Name the key as hue."
        )
    view = view_of(results, "cdf", replace(request, x="rate"))
    arrange_cdfs(view, _views_on(target), panels=may_have_panels(view, target))

    with page_for(view, target) as page:
        ax, cells = page.panels[0], view.values.values
        # The user's own curves stay in view.
        right = ax.get_xlim()[1] if len(ax.lines) > len(curves_on(ax)) else 0
        is_log = request.log or (bool(page.earlier) and ax.get_yscale() == "log")
        if is_log:
            log_probability_y(ax, cells)
        else:
            ax.set_ylim(-0.03, 1.03)
        for curve in _curves(page):
            # Each result has its own grid of rates, so a join leaves gaps.
            known = curve.data["cdf"].dropna("rate")
            rates, below = known["rate"].values, known.values
            heights = (np.arange(4) + 0.5 + 0.5 * curve.place) / 4
            jump = below[0] if len(below) else 0
            levels = (
                probability_range(cells)[0] ** heights if is_log else jump + (1 - jump) * heights
            )
            marked = np.searchsorted(below, levels).clip(max=len(rates) - 1)
            if len(rates) and rates[0] == 0 and jump > 0:
                rates, below, marked = np.r_[0, rates], np.r_[0, below], np.r_[0, marked] + 1
            below = np.where((below > 0) | (not is_log), below, np.nan)
            curve.draw(rates, below, np.unique(marked[marked >= 0]))
        _scale_rates(page, view.key("x").values[0], right)
        _finish(page)
    return page


def _scale_rates(page: Page, left: float, right: float) -> None:
    """End the x axis where the last CDF reaches 1, and let the others go on at 1 until there."""
    ax, lines = page.panels[0], [line for panel in page.panels for line in curves_on(panel)]
    paths = [np.asarray(line.get_xydata()).T for line in lines]
    ends = np.array([x[np.argmax(y >= 1) if y[-1] >= 1 else -1] for x, y in paths if len(x)])
    ends = ends[ends > 0]
    for line, (x, y) in zip(lines, paths, strict=True):
        if len(x) and y[-1] >= 1 and x[-1] < ends.max(initial=0):
            line.set_data(np.append(x, ends.max()), np.append(y, 1))
    right = max(1.03 * ends.max() if ends.size else 1, right)
    if ends.size and ends.max() > _WIDEST_RATIO * ends.min():
        log_x_with_zero(ax, ends.min() / 30)
        ax.set_xlim(left - ends.min() / 300, 2 * right)
    else:
        ax.set_xlim(left - 0.03 * (right - left), right)


def _views_on(target: Target) -> list[View]:
    return [drawing.view for drawing in drawings_on(target)]


def _curves(page: Page) -> Iterator[Curve]:
    """Yield every curve of every panel."""
    drawing, view, x = page.drawing, page.drawing.view, page.drawing.view.roles["x"]
    looks.choose_looks(drawing, page.earlier, page.panels[0])
    hues, styles, alike = view.texts("hue"), view.texts("style"), _schemes_alike(view)
    for ax, panel in zip(page.panels, view.split("panel", view.data), strict=True):
        ax.grid(color="0.9", linewidth=0.4)
        ax.set_axisbelow(True)
        for turn, (hue, coloured) in enumerate(zip(hues, view.split("hue", panel), strict=True)):
            for style, data in zip(styles, view.split("style", coloured), strict=True):
                if "draws" in data and data["draws"].dims == (x,):
                    data = data.dropna(x, subset=["draws"])  # A join with other results padded it.
                look = drawing.look(hue, style)
                # A solid line goes underneath, where it shows through the gaps of the others.
                height = (2.1 if look.linestyle == "-" else 2.2) - turn / 1000
                line = CurveLine([], [], zorder=height, **look._asdict(), **SIZES)
                line.drawing, line.hue, line.style = drawing, hue, style
                yield Curve(ax, data, line, (turn + 0.5) / len(hues) - 0.5)
                if hue in alike:
                    break


def _schemes_alike(view: View) -> list[str]:
    """Find the schemes that ignore the key in line style, and so need only one line."""
    if view.roles.get("hue") != "scheme" or view.count("style") == 1:
        return []
    values = view.values.transpose("scheme", view.roles["style"], ...).fillna(-1).values
    alike = (values == values[:, :1]).reshape(len(values), -1).all(axis=1)
    if names := list(compress(view.texts("hue"), alike & ~alike.all())):
        view.notes.append(f"{', '.join(names)}: the same for each {symbol(view.key('style'))}")
    return names


def _all_x(page: Page) -> xr.DataArray:
    """Gather the values along x of all the results on the axes."""
    key = page.drawing.view.key("x")
    keys = [view.key("x").values for view in page.views if view.roles["x"] == key.name]
    values = list(dict.fromkeys(np.concatenate(keys).tolist()))
    values = sorted(values) if is_numeric(key) else values
    return xr.DataArray(values, name=key.name, attrs=key.attrs)


def _places(page: Page, curve: Curve) -> np.ndarray:
    """Find a curve's points along x. At a name, the curves stand side by side."""
    key = curve.data[page.drawing.view.roles["x"]]
    if is_numeric(key):
        return key.values
    names = _all_x(page).values.tolist()
    return np.array([names.index(name) for name in key.values.tolist()]) + 0.5 * curve.place


def _draw_estimates(
    page: Page, curve: Curve, y: np.ndarray, low: np.ndarray, high: np.ndarray
) -> None:
    """Draw a curve with a marker and a bar at each value.

    A long sweep has them at only some values, and a band if there are few curves.
    """
    view, x, colour = page.drawing.view, _places(page, curve), curve.line.get_color()
    marked = np.isfinite(y)
    if len(y) > _MOST_MARKERS:
        # A stretch of values is marked where it starts, as it may be too short to have a line.
        step, starts = len(y) // 8, np.diff(marked, prepend=False)
        starts[int((curve.place + 0.5) * step) :: step] = True
        marked &= starts
        if np.isfinite(low).any() and view.count("hue") * view.count("style") <= _MOST_BANDS:
            pale = 0.85 + 0.15 * np.array(to_rgb(colour))  # EPS has no transparency.
            curve.ax.fill_between(x, low, high, color=tuple(pale), linewidth=0, zorder=0.4)
    curve.draw(x, y, np.flatnonzero(marked))
    if (barred := marked & np.isfinite(low)).any():
        curve.ax.vlines(x[barred], low[barred], high[barred], color=colour, linewidth=0.7)


def _scale_x(page: Page) -> None:
    for ax in page.panels:
        scale_x(ax, _all_x(page), is_again=bool(page.earlier))


def _finish(page: Page, if_empty: str = "No values") -> None:
    """Stagger the markers, now that the axes are scaled, and say why a panel is empty."""
    for ax in page.panels:
        looks.stagger_markers(ax)
        for remark in [remark for remark in ax.texts if remark.get_gid() == _EMPTY]:
            remark.remove()
        if not any(np.isfinite(line.get_ydata()).any() for line in curves_on(ax)):
            ax.text(0.5, 0.75, if_empty, c="0.3", ha="center", transform=ax.transAxes, gid=_EMPTY)
