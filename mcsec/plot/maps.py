"""Any variable in colour, over two keys."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import NullFormatter

from mcsec.errors import InputError
from mcsec.plot.curves import BOUND_LABEL, DOUBT_LABEL, OUTAGE_COMPANIONS
from mcsec.plot.labels import axis_label, is_numeric
from mcsec.plot.page import Target, page_for
from mcsec.plot.roles import View, check_dataset, view_of
from mcsec.plot.scales import RoundDecades, probability_range, tick_values

_LOGARITHMIC = ("outage", "outage_low", "outage_high")
# Cells whose colour needs a remark: the legend's words, and the pattern laid over them.
_REMARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "bound": (BOUND_LABEL, {"hatch": "////", "edgecolor": "white"}),
    "doubtful": (DOUBT_LABEL, {"hatch": "....", "edgecolor": "white"}),
    "zero": ("0", {"hatch": "----", "edgecolor": "0.5"}),
    "blank": ("No value", {"hatch": "xxxx", "edgecolor": "0.7"}),
}
_ON_COLOUR = ("bound", "doubtful")
_MOST_VECTOR_CELLS = 400


def draw_map(
    results: xr.Dataset,
    target: Target,
    *,
    variable: str | None = None,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
) -> Any:
    check_dataset(results)
    if hue is not None and y not in (None, hue):
        raise InputError("On a map, hue stands for y. Give one of them.")
    y = hue if y is None else y
    if variable is None:
        sweeps = sum(size > 1 for size in results.get("rate_mean", xr.DataArray()).shape)
        variable = "outage" if sweeps < 2 or "target_rate" in (x, y) else "rate_mean"
    view = view_of(results, variable, OUTAGE_COMPANIONS if variable == "outage" else (), x=x, y=y)
    view.choose_axis("x")
    view.choose_axis("y")
    view.place_the_rest(styles=False, panels=not isinstance(target, Axes))
    cells = _cells(view).transpose(..., view.roles["y"], view.roles["x"])
    norm = _norm(cells.colour.values, variable in _LOGARITHMIC)

    with page_for(view, target) as page:
        page.x_label, page.y_label = axis_label(view.key("x")), axis_label(view.key("y"))
        for ax, panel in zip(page.panels, view.split("panel", cells), strict=True):
            edges = _edges(ax.xaxis, view.key("x")), _edges(ax.yaxis, view.key("y"))
            colour = panel.colour.values
            mesh = ax.pcolormesh(
                *edges,
                colour,
                norm=norm,
                cmap="viridis",
                rasterized=colour.size > _MOST_VECTOR_CELLS,
            )
            for name, (label, pattern) in _REMARKS.items():
                if name in panel and panel[name].any():
                    outline = _outline(panel[name].values, *edges)
                    ax.add_artist(
                        PathPatch(outline, fill=False, lw=0, label=f"_{label}", **pattern)
                    )
        page.legend += [
            Patch(label=label, facecolor="0.3" if name in _ON_COLOUR else "white", lw=0, **pattern)
            for name, (label, pattern) in _REMARKS.items()
            if name in cells and cells[name].any()
        ]
        bar = ax.figure.colorbar(
            mesh,
            ax=page.axes,
            label=axis_label(view.values),
            ticks=RoundDecades() if isinstance(norm, LogNorm) else None,
            pad=0.03,
            aspect=20 if len(page.panels) == 1 else 35,
        )
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
        font = ax.yaxis.get_major_ticks(1)[0].label1
        bar.ax.tick_params(labelsize=font.get_fontsize(), labelfontfamily=font.get_fontfamily())
    return page.axes


def _cells(view: View) -> xr.Dataset:
    """Each cell's colour, and which of the remarks apply to it."""
    data, values = view.data, view.values
    if values.dtype.kind not in "biufc":
        raise InputError(f"{view.variable} doesn't hold numbers, so it can't be mapped.")
    colour = abs(values) if values.dtype.kind == "c" else values.astype(float)
    if view.variable.startswith("outage") and "draws" in data:
        colour = colour.where(data.draws > 0)
    cells: dict[str, Any] = {"blank": ~np.isfinite(colour)}
    if view.variable == "outage" and "outage_high" in data:
        cells["bound"] = colour == 0
        cells["doubtful"] = (colour > 0) & (data.get("outage_trusted", 1) == 0)
        colour = colour.where(colour != 0, data.outage_high)
    elif view.variable in _LOGARITHMIC:
        cells["zero"] = colour == 0
        colour = colour.where(colour > 0)
    return xr.Dataset(cells | {"colour": colour})


def _norm(values: np.ndarray, logarithmic: bool) -> Normalize:
    if logarithmic:
        return LogNorm(*probability_range(values))
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    return Normalize(low, high) if low < high else Normalize(min(low, 0), max(high, 0) or 1)


def _edges(axis: Axis, key: xr.DataArray) -> np.ndarray:
    """Cells of one size: at their values if those are evenly spaced, and else labelled by them."""
    places, step = np.arange(key.size), 1
    if is_numeric(key) and key.size > 1:
        steps = np.diff(key.values)
        if steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0):
            places, step = key.values, steps[0]
    if key.size <= 7 or not np.array_equal(places, key.values):
        tick_values(axis, key, places)
    return np.append(places - step / 2, places[-1] + step / 2)


def _outline(chosen: np.ndarray, x_edges: np.ndarray, y_edges: np.ndarray) -> Path:
    """The chosen cells as one path, a rectangle for each run along a row."""
    rows, columns = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    left, right = x_edges[columns[::2]], x_edges[columns[1::2]]
    bottom, top = y_edges[rows[::2]], y_edges[rows[::2] + 1]
    corners = np.array([(left, bottom), (right, bottom), (right, top), (left, top)])
    return Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
