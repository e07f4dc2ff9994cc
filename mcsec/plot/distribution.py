"""The distribution function of the secrecy rate."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mcsec.errors import InputError
from mcsec.plot.labels import axis_label
from mcsec.plot.lines import Curve, curves
from mcsec.plot.page import Target, page_for
from mcsec.plot.roles import view_of
from mcsec.plot.scales import log_probability_y, log_x_with_zero, probability_range

# On a linear axis, a curve this much narrower than the widest would pass for mass at 0.
_WIDEST_RATIO = 300


def draw_cdf(
    results: xr.Dataset,
    target: Target,
    *,
    x: str | None = None,
    hue: str | None = None,
    log: bool = False,
) -> Any:
    if x not in (None, "rate"):
        raise InputError(f"x = {x!r} doesn't suit the CDF, whose x is rate. Name the key as hue.")
    view = view_of(results, "cdf", x="rate", hue=hue)
    view.choose_hue()
    view.place_the_rest(styles=True, panels=not isinstance(target, Axes))
    rates = view.key("x").values
    cells = view.values.transpose(..., "rate").values.reshape(-1, len(rates))
    ends = rates[np.minimum((cells < 1).sum(axis=1), len(rates) - 1)]
    ends = ends[ends > 0]

    with page_for(view, target) as page:
        page.x_label, page.y_label = axis_label(view.key("x")), axis_label(view.values)
        ax = page.panels[0]
        earlier = ax.get_xlim()[1] if ax.lines else 0
        if log:
            log_probability_y(ax, cells)
        else:
            ax.set_ylim(-0.03, 1.03)
        lowest = probability_range(cells)[0] if log else None
        for curve in curves(view, page):
            _draw_curve(curve, rates, lowest)
        right = max(1.03 * ends.max() if ends.size else 1, earlier)
        if ends.size and ends.max() > _WIDEST_RATIO * ends.min():
            log_x_with_zero(ax, ends.min() / 30)
            ax.set_xlim(rates[0] - ends.min() / 300, 2 * right)
        else:
            ax.set_xlim(rates[0] - 0.03 * (right - rates[0]), right)
    return page.axes


def _draw_curve(curve: Curve, rates: np.ndarray, lowest: float | None) -> None:
    """`lowest` is the foot of a log axis, or None on a linear one."""
    below = curve.data.cdf.values
    heights = (np.arange(4) + 0.5 + 0.5 * curve.place) / 4
    levels = heights if lowest is None else lowest**heights
    marked = np.minimum(np.searchsorted(below, levels), len(rates) - 1)
    if rates[0] == 0 and below[0] > 0:
        # The jump at 0, with a marker on top.
        rates, below, marked = np.append(0, rates), np.append(0, below), np.append(0, marked) + 1
    if lowest is not None:
        below = np.where(below > 0, below, np.nan)
    curve.draw(rates, below, markevery=np.unique(marked).tolist())
