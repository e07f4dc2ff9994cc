"""The part of a result that one figure shows.

A dataset can have many dimensions, here called keys. A figure gives a few of them a role: along x
or y, in colour (hue), in line style or in panels. `roles.py` fills the roles that are left.
"""

import json
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mcsec.errors import InputError
from mcsec.plot.labels import is_numeric, settings, units
from mcsec.results.power import power_units

OUTAGES = ("outage", "outage_low", "outage_high")
_ALL_QUANTILES = 11
_VECTORS = ("h_r", "h_e", "beamformer")
# The dimensions that aren't sweeps, and the variables that have each.
FURTHER = {
    "target_rate": (*OUTAGES, "outage_trusted"),
    "rate": ("cdf",),
    "probability": ("rate_quantile",),
    "draw": ("sample_rate", *_VECTORS),
    "antenna": _VECTORS,
    "eavesdropper": ("h_e",),
    "eavesdropper_antenna": ("h_e",),
}


@dataclass(frozen=True)
class Request:
    """What the user asked of a figure."""

    x: str | None = None
    y: str | None = None
    hue: str | None = None
    style: str | None = None
    panel: str | None = None
    variable: str | None = None
    log: bool | None = None  # By default, only an outage has a log axis.
    label: str | None = None
    selected: tuple[str, ...] = ()  # The keys that the command's --sel names.
    files: int = 0  # How many results the command draws on the figure. It is 0 from Python.

    @property
    def roles(self) -> dict[str, str]:
        roles = ("x", "y", "hue", "style", "panel")
        return {role: name for role in roles if (name := getattr(self, role)) is not None}


@dataclass
class View:
    """One variable with its interval, the role of each of its keys, and what is left out."""

    data: xr.Dataset
    variable: str
    study: dict[str, Any]
    request: Request
    roles: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, int] = field(default_factory=dict)  # How many values these keys had.
    notes: list[str] = field(default_factory=list)

    @property
    def values(self) -> xr.DataArray:
        return self.data[self.variable]

    @property
    def is_fixed(self) -> bool:
        """Whether each cell is one pair of channels, and so has no statistics."""
        return "draws" in self.data and bool(self.data["draws"].max() == 1)

    @property
    def is_joined(self) -> bool:
        """Whether lines join the points. Between names, they would suggest values in between."""
        return is_numeric(self.key("x")) and self.count("x") > 1

    def key(self, role: str) -> xr.DataArray:
        return self.data[self.roles[role]]

    def count(self, role: str) -> int:
        return self.key(role).size if role in self.roles else 1

    def texts(self, role: str) -> list[str]:
        """The legend's words for each value of a role's key."""
        return settings(self.key(role)) if role in self.roles else [""]

    def advice(self) -> str:
        """Say which values the figure leaves out, and how to choose others."""
        shown = ", ".join(
            f"{self.data.sizes.get(name, 1)} of {size:,} values of {name}"
            for name, size in self.left_out.items()
        )
        words = " ".join(f"--sel {name}=A,B" for name in self.left_out)
        keywords = ", ".join(f"{name}=[...]" for name in self.left_out)
        way = f"mcsec plot {words}" if self.request.files else f".sel({keywords})"
        return f"shows {shown}. Choose others: {way}" if shown else ""

    def split(self, role: str, data: xr.Dataset) -> Iterator[xr.Dataset]:
        """Yield `data` at each value of a role's key, or whole if no key has the role."""
        for index in range(self.count(role)):
            yield data.isel({self.roles[role]: index}) if role in self.roles else data

    def free(self) -> list[str]:
        """The keys that vary and have no role yet."""
        varying = (str(name) for name, size in self.values.sizes.items() if size > 1)
        return [name for name in varying if name not in self.roles.values()]

    def open_keys(self) -> list[str]:
        """The keys that could take a role, the swept ones first."""
        single = [name for name, key in self.values.coords.items() if not key.ndim]
        names = map(str, (*self.values.dims, *single))
        return [name for name in names if name not in self.roles.values()]

    def give(self, role: str, name: str) -> None:
        if name not in self.open_keys():
            taken = " is in use already" if name in self.roles.values() else " is not a key"
            raise InputError(
                f"{role} = {name!r}{taken} for {self.variable}. Choose from: "
                f"{', '.join(self.open_keys()) or 'none is left'}."
            )
        if name not in self.data.dims:
            self.data = self.data.expand_dims(name)
        self.roles[role] = name

    def is_selected(self, name: str) -> bool:
        """Whether the user picked these values, or joined results along this key."""
        if name in self.request.selected:
            return True
        if name in self.left_out or not self.study:
            return False
        if name not in self.study:
            return name not in FURTHER
        given = self.study[name]
        return (len(given) if isinstance(given, list | dict) else 1) != self.data[name].size


def stderr_name(variable: str) -> str:
    """Name the standard error of a mean. For any other variable, the name is empty."""
    return f"{variable.removesuffix('_mean')}_stderr" if variable.endswith("_mean") else ""


def rate_variable(results: xr.Dataset, request: Request) -> str:
    """Choose the mean rate, unless the user has picked among the quantiles."""
    is_named = "probability" in (*request.roles.values(), *request.selected)
    is_picked = "probability" in results.coords and results["probability"].size < _ALL_QUANTILES
    is_quantile = "rate_quantile" in results and (is_named or is_picked)
    return "rate_quantile" if is_quantile else "rate_mean"


def view_of(results: xr.Dataset, variable: str | None, request: Request) -> View:
    """Take `variable` as real numbers, sort its keys, and give the roles that the user chose."""
    if variable not in results.data_vars and f"{variable}_mean" in results.data_vars:
        variable = f"{variable}_mean"  # A metric goes by its bare name too.
    if variable is None or variable not in results.data_vars:
        fault = f"The results have no variable {variable!r}" if variable else "Name a variable"
        raise InputError(f"{fault}. Choose from: {', '.join(map(str, results.data_vars))}.")
    values, dims = results[variable], results[variable].dims
    if values.dtype.kind not in "biufc":
        raise InputError(f"{variable} doesn't hold numbers, so it can't be drawn.")
    if empty := [name for name in dims if not results.sizes[name]]:
        raise InputError(f"The selection has no value of {empty[0]}, so there is nothing to draw.")
    interval = FURTHER["target_rate"] if variable == "outage" else [stderr_name(variable)]
    beside = [name for name in (*interval, "draws") if name in results and name != variable]
    data = results[[variable, *(name for name in beside if set(results[name].dims) <= set(dims))]]
    real = abs(values.values) if values.dtype.kind == "c" else values.values.astype(float)
    data[variable] = values.copy(data=real)
    data = data.assign_coords({dim: _names(data, dim) for dim in dims if dim not in data.coords})
    if any(variable in owners for owners in FURTHER.values()) or "draws" in data:
        # A selected value of another variable's dimension says nothing about this one.
        foreign = [name for name in FURTHER if variable not in FURTHER[name] and name not in dims]
        data = data.drop_vars(foreign, errors="ignore")
    study = json.loads(results.attrs.get("study", "{}"))
    study |= study.pop("parameters", None) or {}
    if "power_db" in data.coords:
        unit = power_units(results)
        for name in {"power_db", "interference_db"} & set(data.coords):
            data[name] = data[name].assign_attrs(units=unit)
        if variable.startswith("signal_power_") and units(data[variable]) == "":
            data[variable].attrs["units"] = {"dBm": "mW", "dBW": "W"}.get(unit, "linear")
    if isinstance(study.get("scheme"), dict) and "scheme" in data.coords:
        data["scheme"] = data["scheme"].assign_attrs(labelled=True)
    order = {name: data[name].values.argsort() for name in dims if is_numeric(data[name])}
    view = View(data.isel(order), variable, study, request)
    for role, name in request.roles.items():
        view.give(role, name)
    return view


def _names(data: xr.Dataset, dim: Hashable) -> xr.Variable:
    """Name the places of a bare dimension, as from `xr.concat`, by the keys that vary along it."""
    along = [key for key in data.coords.values() if key.dims == (dim,)]
    keys = [key for key in along if len(set(settings(key))) > 1]
    names = [", ".join(parts) for parts in zip(*map(settings, keys), strict=True)]
    if len(set(names)) < data.sizes[dim]:
        return xr.Variable(dim, np.arange(data.sizes[dim]))
    return xr.Variable(dim, names, {"typeset": True})
