"""The public figures, and the table of their kinds that the command uses too."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcsec.errors import InputError
from mcsec.plot.curves import draw_cdf, draw_outage, draw_variable
from mcsec.plot.labels import plain
from mcsec.plot.maps import draw_map
from mcsec.plot.page import Page, Target
from mcsec.plot.printing import JournalFigure
from mcsec.plot.view import OUTAGES, Request, rate_variable


def cdf(
    results: xr.Dataset,
    *,
    x: str | None = None,
    hue: str | None = None,
    style: str | None = None,
    panel: str | None = None,
    log: bool = False,
    ax: Axes | None = None,
    label: str | None = None,
) -> Any:
    """Draw the distribution function of the secrecy rate, P(rate <= R) against R.

    The probability of a rate of 0 is a jump with a marker on top.

    Parameters
    ----------
    results : xarray.Dataset
        What `mcsec.run` or `mcsec.load` returns, whole or after `.sel`.
    x : str, optional
        It can only be "rate".
    hue, style, panel : str, optional
        The keys in colour, in line style and in panels. By default they are chosen for you.
    log : bool, default False
        Put the probability on a log axis, which shows the lower tail.
    ax : matplotlib.axes.Axes, optional
        Axes to add to. By default there is a new figure, one journal column wide.
    label : str, optional
        This result's name in the legend, as plain text.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on, or a flat array of them if there are panels.

    Examples
    --------
    >>> import mcsec
    >>> results = mcsec.run({"power_db": [0, 10, 20], "draws": 300}, progress=False)
    >>> ax = mcsec.plot.cdf(results.sel(power_db=[0, 20]), log=True)
    >>> [line.get_label() for line in ax.lines]
    ['$P$ = 0 dB', '$P$ = 20 dB']
    """
    return _draw("cdf", results, ax, label, x=x, hue=hue, style=style, panel=panel, log=log)


def outage(
    results: xr.Dataset,
    *,
    x: str | None = None,
    hue: str | None = None,
    style: str | None = None,
    panel: str | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Any:
    """Draw the secrecy outage probability on a log axis, with its confidence interval.

    Where no draw was an outage, an arrow hangs from the upper end of the interval.

    Parameters
    ----------
    results : xarray.Dataset
        What `mcsec.run` or `mcsec.load` returns, whole or after `.sel`.
    x, hue, style, panel : str, optional
        The keys along the axis, in colour, in line style and in panels. By default they are
        chosen for you.
    ax : matplotlib.axes.Axes, optional
        Axes to add to. By default there is a new figure, one journal column wide.
    label : str, optional
        This result's name in the legend, as plain text.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on, or a flat array of them if there are panels.

    Examples
    --------
    >>> import mcsec
    >>> results = mcsec.run({"power_db": [0, 10, 20], "draws": 300}, progress=False)
    >>> ax = mcsec.plot.outage(results.sel(target_rate=2))
    >>> ax.figure.savefig("outage.pdf")
    """
    return _draw("outage", results, ax, label, x=x, hue=hue, style=style, panel=panel)


def rate(
    results: xr.Dataset,
    *,
    x: str | None = None,
    hue: str | None = None,
    style: str | None = None,
    panel: str | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Any:
    """Draw the mean secrecy rate with its confidence interval, or a quantile of the rate.

    Parameters
    ----------
    results : xarray.Dataset
        What `mcsec.run` or `mcsec.load` returns, whole or after `.sel`. After
        `.sel(probability=p)`, that quantile is drawn in place of the mean.
    x, hue, style, panel : str, optional
        The keys along the axis, in colour, in line style and in panels. By default they are
        chosen for you.
    ax : matplotlib.axes.Axes, optional
        Axes to add to. By default there is a new figure, one journal column wide.
    label : str, optional
        This result's name in the legend, as plain text.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on, or a flat array of them if there are panels.

    Examples
    --------
    >>> import mcsec
    >>> results = mcsec.run({"power_db": [0, 10, 20], "draws": 300}, progress=False)
    >>> ax = mcsec.plot.rate(results, label="Mean")
    >>> ax = mcsec.plot.rate(results.sel(probability=0.1), ax=ax, label="Worst tenth")
    >>> [text.get_text() for text in ax.get_legend().texts]
    ['Mean', 'Worst tenth']
    """
    return _draw("rate", results, ax, label, x=x, hue=hue, style=style, panel=panel)


def curve(
    results: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    *,
    x: str | None = None,
    hue: str | None = None,
    style: str | None = None,
    panel: str | None = None,
    log: bool | None = None,
    ax: Axes | None = None,
    label: str | None = None,
) -> Any:
    """Draw a metric, or any other variable, against a key.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataArray
        What `mcsec.run` or `mcsec.load` returns, whole or after `.sel`. A DataArray is drawn
        itself, and labelled by its attributes `long_name` and `units`.
    variable : str, optional
        The dataset's variable to draw. A metric's name stands for its mean, which is drawn with
        its confidence interval.
    x, hue, style, panel : str, optional
        The keys along the axis, in colour, in line style and in panels. By default they are
        chosen for you.
    log : bool, optional
        Whether the y axis is logarithmic. By default it is so for an outage.
    ax : matplotlib.axes.Axes, optional
        Axes to add to. By default there is a new figure, one journal column wide.
    label : str, optional
        This result's name in the legend, as plain text.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on, or a flat array of them if there are panels.

    Examples
    --------
    >>> import mcsec
    >>> results = mcsec.run({"power_db": [0, 10, 20], "draws": 300}, progress=False)
    >>> mcsec.plot.curve(results, "rate_std").get_ylabel()
    'Standard deviation of $R_s$ (bit/s/Hz)'
    """
    roles = {"x": x, "hue": hue, "style": style, "panel": panel}
    return _draw("curve", results, ax, label, variable=variable, log=log, **roles)


def map(
    results: xr.Dataset,
    variable: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    hue: str | None = None,
    panel: str | None = None,
    ax: Axes | None = None,
) -> Any:
    """Draw any variable in colour, over two keys. An outage gets a log scale.

    Parameters
    ----------
    results : xarray.Dataset
        What `mcsec.run` or `mcsec.load` returns, whole or after `.sel`.
    variable : str, optional
        The variable or metric to draw. The default is "rate_mean", or "outage" if fewer than two
        keys are swept or `target_rate` has a role.
    x, y, panel : str, optional
        The keys along the two axes and in panels. By default they are chosen for you.
    hue : str, optional
        Another name for `y`, since it is the second key of the other figures.
    ax : matplotlib.axes.Axes, optional
        Axes to draw on. By default there is a new figure, one journal column wide.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on, or a flat array of them if there are panels.

    Examples
    --------
    >>> import mcsec
    >>> results = mcsec.run({"power_db": [0, 10, 20], "draws": 300}, progress=False)
    >>> mcsec.plot.map(results, "outage", x="power_db").get_ylabel()
    'Target rate $R_0$ (bit/s/Hz)'
    """
    return _draw("map", results, ax, variable=variable, x=x, y=y, hue=hue, panel=panel)


def _draw(kind: str, results: object, ax: Axes | None, label: object = None, **asked: Any) -> Any:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, and is of type {type(ax).__name__}.")
    if kind == "curve" and isinstance(results, xr.DataArray):
        if asked["variable"] is not None:
            raise InputError("Give a dataset and a variable's name, or else only a DataArray.")
        results = _as_dataset(results)
        asked["variable"] = next(iter(results))
    if not isinstance(results, xr.Dataset):
        raise InputError(
            "A figure needs the whole dataset that mcsec.run or mcsec.load returns, not a "
            f"{type(results).__name__}. Select on the dataset: results.sel(...). "
            "Only mcsec.plot.curve draws a DataArray."
        )
    request = Request(label=None if label is None else plain(label), **asked)
    page = KINDS[kind].draw(results, _pyplot_figure if ax is None else ax, request)
    if advice := page.drawing.view.advice():
        # Unless logging is set up otherwise, this goes to standard error.
        logging.getLogger(__package__).warning("The figure %s", advice)
    return page.axes


def _as_dataset(values: xr.DataArray) -> xr.Dataset:
    # Arithmetic keeps a variable's name, so it is trusted only for a scale that the values fit.
    is_outage = values.name in OUTAGES and not ((values < 0) | (values > 1)).any()
    values = values.assign_attrs(long_name=values.attrs.get("long_name", values.name or ""))
    return xr.Dataset({values.name if is_outage else "the DataArray": values}, attrs=values.attrs)


def _pyplot_figure() -> Figure:
    """Make a figure that belongs to pyplot, so that notebooks and `plt.show()` show it."""
    import matplotlib.pyplot as plt  # The commands do without it.

    # At the usual 100 dpi, a column is small on a screen.
    return plt.figure(dpi=150, FigureClass=JournalFigure)


def _draw_rate(results: xr.Dataset, target: Target, request: Request) -> Page:
    variable = rate_variable(results, request)
    return draw_variable(results, target, replace(request, variable=variable))


def _draw_curve(results: xr.Dataset, target: Target, request: Request) -> Page:
    """Draw a variable, in its own kind of figure if it has one."""
    if request.variable == "outage" and set(OUTAGES) <= set(results):
        return draw_outage(results, target, request)
    if request.variable == "cdf" and request.x in (None, "rate") and "rate" in results.dims:
        return draw_cdf(results, target, request)
    return draw_variable(results, target, request)


class Kind(NamedTuple):
    draw: Callable[[xr.Dataset, Target, Request], Page]
    options: tuple[str, ...]  # Those that it takes beside x, hue and panel.


KINDS = {
    "cdf": Kind(draw_cdf, ("log", "style")),
    "outage": Kind(draw_outage, ("log", "style")),
    "rate": Kind(_draw_rate, ("style",)),
    "map": Kind(draw_map, ("y", "variable")),
    "curve": Kind(_draw_curve, ("variable", "log", "style")),
}
