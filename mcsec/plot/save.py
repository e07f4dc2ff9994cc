"""Figures as files, for the commands: no pyplot, so no display and nothing left open."""

import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mcsec.errors import InputError
from mcsec.plot.curves import draw_outage, draw_rate
from mcsec.plot.distribution import draw_cdf
from mcsec.plot.maps import draw_map
from mcsec.plot.page import PRINT_DPI
from mcsec.plot.selection import select
from mcsec.results.atomic import check_writable, write_atomically

# What draws each kind of figure, and the options it takes beside x and hue.
KINDS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "cdf": (draw_cdf, ("log",)),
    "outage": (draw_outage, ()),
    "rate": (draw_rate, ()),
    "map": (draw_map, ("y", "variable")),
}
FORMATS = ("png", "pdf", "svg")


def save_figure(
    results: xr.Dataset,
    kind: str,
    path: Path,
    *,
    x: str | None = None,
    hue: str | None = None,
    y: str | None = None,
    variable: str | None = None,
    log: bool = False,
    sel: Mapping[str, Any] | None = None,
) -> None:
    """Draw the `kind` of figure for the cells that `sel` picks, in the format of the suffix."""
    if kind not in KINDS:
        raise InputError(f"There is no figure {kind!r}. Choose from: {', '.join(KINDS)}.")
    if (file_format := path.suffix.lower().removeprefix(".")) not in FORMATS:
        raise InputError(f"Can't tell a format from {path}. End it in .png, .pdf or .svg.")
    draw, accepted = KINDS[kind]
    # Outage is on a log axis already.
    asked = {"y": y, "variable": variable, "log": log and kind != "outage"}
    options = {name: value for name, value in asked.items() if value}
    for name in options:
        if name not in accepted:
            owner = next(other for other, (_, names) in KINDS.items() if name in names)
            raise InputError(f"{name} is an option of the {owner} figure, not of {kind}.")

    figure = FigureCanvasAgg(Figure(dpi=PRINT_DPI)).figure
    draw(select(results, sel), lambda: figure, x=x, hue=hue, **options)
    check_writable(path)
    content = io.BytesIO()
    figure.savefig(content, format=file_format)
    write_atomically(path, content.getbuffer())
