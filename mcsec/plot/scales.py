"""Scales, limits and ticks that suit the values."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import (
    FixedLocator,
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    ScalarFormatter,
)

from mcsec.plot.labels import is_numeric, value_texts

_MOST_TICKS = 7
_SMALLEST = 1e-300
_LINEAR_UNITS = ("dB", "dBm", "dBW", "degree")


class RoundDecades(LogLocator):
    """Ticks at every 1, 2, 5 or 10 decades from 1. Matplotlib's may be 1e-3, 1e-8, 1e-13."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = np.sort(np.log10(np.maximum([vmin, vmax], _SMALLEST)))
        if high - low < 0.99:
            return super().tick_values(vmin, vmax)
        spacing = MaxNLocator(8, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        exponents = np.asarray(spacing.tick_values(low, high))
        return 10.0 ** exponents[(exponents > low - 1e-9) & (exponents < high + 1e-9)]


def tick_values(axis: Axis, key: xr.DataArray, places: np.ndarray) -> None:
    """Put ticks at the key's own values: at all names, or at as many numbers as fit."""
    step = -(-key.size // _MOST_TICKS) if is_numeric(key) else 1
    texts = value_texts(key)[::step]
    axis.set_ticks(places[::step], texts)
    axis.set_minor_locator(NullLocator())
    inches = axis.axes.get_window_extent().width / axis.axes.figure.dpi
    if axis is axis.axes.xaxis and max(map(len, texts)) * len(texts) > 22 * inches:
        axis.set_ticklabels(texts, rotation=40, ha="right", rotation_mode="anchor")


def typeset_factors(ax: Axes) -> None:
    """Write an axis's common factor as a power of ten, and not as 1e-9.

    Other axes keep plain text, which looks the same: parsing ticks as mathematics doubles the time
    that a figure takes to save.
    """
    for axis in ax.xaxis, ax.yaxis:
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_locs(list(axis.get_majorticklocs()))
            if formatter.get_offset():
                formatter.set_useMathText(True)


def scale_x(ax: Axes, key: xr.DataArray, is_again: bool = False) -> None:
    """Span all of a key's values, on a log axis if they step by factors.

    `is_again` says that an earlier result has scaled this axis.
    """
    places = key.values if is_numeric(key) else np.arange(key.size)
    geometric = is_geometric(key)
    if isinstance(ax.xaxis.get_major_locator(), FixedLocator) and is_again:
        ax.set_xscale(ax.get_xscale())  # Forgets the ticks at the earlier values.
    if geometric and places[0] > 0:
        ax.set_xscale("log")
    elif geometric:
        log_x_with_zero(ax, places[1])
    ax.update_datalim(np.column_stack([places, places]), updatey=False)
    ax.autoscale(axis="x")
    whole = key.dtype.kind in "iu"
    if not is_numeric(key):
        ax.set_xlim(-0.5, key.size - 0.5)
    has_room = whole or geometric or (np.diff(places) > np.ptp(places) / 8).all()
    if not is_numeric(key) or (has_room and key.size <= _MOST_TICKS):
        tick_values(ax.xaxis, key, places)
    elif not geometric:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole))


def is_geometric(key: xr.DataArray) -> bool:
    if not is_numeric(key) or key.attrs.get("units") in _LINEAR_UNITS or key.values[0] < 0:
        return False
    positive = key.values[key.values > 0]
    if len(positive) < 3 or positive[-1] < 30 * positive[0]:
        return False
    # The median is nearer the middle of a log axis than of a linear one.
    low, middle, high = positive[0], np.median(positive), positive[-1]
    on_log = np.log(middle / low) / np.log(high / low)
    return bool(abs(on_log - 0.5) < abs((middle - low) / (high - low) - 0.5))


def log_x_with_zero(ax: Axes, smallest: float) -> None:
    """Make x logarithmic from `smallest` up, with room for 0 at its left."""
    ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(smallest)))
    ax.xaxis.get_major_locator().set_params(numticks=_MOST_TICKS)  # type: ignore[call-arg]
    ax.xaxis.set_minor_locator(NullLocator())


def probability_range(values: np.ndarray) -> tuple[float, float]:
    """Limits for a log scale that hold the positive `values`, and at least a decade."""
    positive = values[values > 0]
    if not positive.size:
        return 0.1, 1.0
    high = min(10 ** np.ceil(np.log10(positive.max())), 1.0)
    return max(min(positive.min(), high / 10), _SMALLEST), high


def log_probability_y(ax: Axes, values: np.ndarray) -> None:
    """Make y logarithmic, and wide enough for `values` and for what was drawn earlier."""
    if ax.get_yscale() == "log" and not ax.get_autoscaley_on():
        values = np.append(values, ax.dataLim.intervaly)
    low, high = probability_range(values)
    margin = (high / low) ** 0.04
    ax.set_ylim(max(low / margin**2, _SMALLEST / 10), high * margin)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(RoundDecades())
    ax.yaxis.set_minor_formatter(NullFormatter())
    if high / low > 1e5:
        ax.yaxis.set_minor_locator(NullLocator())
