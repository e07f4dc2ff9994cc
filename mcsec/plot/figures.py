"""The public figures. They belong to pyplot, so that notebooks and `plt.show()` show them."""

from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcsec.errors import InputError
from mcsec.plot.curves import draw_outage, draw_rate
from mcsec.plot.distribution import draw_cdf
from mcsec.plot.maps import draw_map
from mcsec.plot.page import Target


def _pyplot_figure() -> Figure:
    import matplotlib.pyplot as plt  # The commands do without it.

    return plt.figure(dpi=150)  # At the usual 100, a column is small on a screen.


def _target(ax: Axes | None) -> Target:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, and is of type {type(ax).__name__}.")
    return _pyplot_figure if ax is None else ax


def cdf(
    results: xr.Dataset,
    *,
    x: str | None = None,
    hue: str | None = None,
    log: bool = False,
    ax: Axes | None = None,
) -> Any:
    """P(secrecy rate <= R) against R, with the mass at rate 0 as a marked jump.

    `hue` is the key that colour shows, and `log` puts the probability on a log axis, to show the
    tail. `x` can only be "rate". Returns the Axes, or an array of them if there are panels.
    """
    return draw_cdf(results, _target(ax), x=x, hue=hue, log=log)


def outage(
    results: xr.Dataset, *, x: str | None = None, hue: str | None = None, ax: Axes | None = None
) -> Any:
    """Outage probability on a log axis, with its interval; an upper bound where there was none.

    `x` and `hue` are the keys along the axis and in colour. Other sweeps take line style, then
    panels. Returns the Axes, or an array of them if there are panels.
    """
    return draw_outage(results, _target(ax), x=x, hue=hue)


def rate(
    results: xr.Dataset, *, x: str | None = None, hue: str | None = None, ax: Axes | None = None
) -> Any:
    """Mean secrecy rate, with its interval.

    `x` and `hue` are the keys along the axis and in colour. Other sweeps take line style, then
    panels. Returns the Axes, or an array of them if there are panels.
    """
    return draw_rate(results, _target(ax), x=x, hue=hue)


def map(
    results: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Any variable in colour, over the keys `x` and `y`; outage on a log scale.

    The default is `rate_mean`, or `outage` if fewer than two keys are swept. `hue`, the second key
    of the other figures, stands for `y`. Returns the Axes, or an array of them if there are panels.
    """
    return draw_map(results, _target(ax), variable=variable, x=x, y=y, hue=hue)
