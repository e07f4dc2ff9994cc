"""Which key goes along an axis, into colour, line style or panels, and which is held fixed."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from mcsec.errors import InputError
from mcsec.plot.labels import is_numeric, settings, symbol

MAX_HUES = 10
MAX_STYLES = 4
MAX_PANELS = 6
MAX_CURVES = 20  # In one panel.
# Dimensions that aren't sweeps, and so yield to them, and the variables that have each.
_FURTHER = {
    "target_rate": ("outage", "outage_low", "outage_high", "outage_trusted"),
    "rate": ("cdf",),
    "probability": ("rate_quantile",),
    "draw": ("sample_rate", "h_r", "h_e", "beamformer"),
    "antenna": ("h_r", "h_e", "beamformer"),
}


@dataclass
class View:
    """The part of a dataset that one figure shows, and the notes that say which part it is."""

    data: xr.Dataset
    variable: str
    study: dict[str, Any]
    roles: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def values(self) -> xr.DataArray:
        return self.data[self.variable]

    def key(self, role: str) -> xr.DataArray:
        return self.data[self.roles[role]]

    def count(self, role: str) -> int:
        return self.key(role).size if role in self.roles else 1

    def split(self, role: str, data: xr.Dataset) -> Iterator[xr.Dataset]:
        """`data` at each value of a role's key, or whole if no key has the role."""
        for index in range(self.count(role)):
            yield data.isel({self.roles[role]: index}) if role in self.roles else data

    def free(self) -> list[str]:
        """The keys that vary and have no role yet."""
        varying = (str(name) for name, size in self.values.sizes.items() if size > 1)
        return [name for name in varying if name not in self.roles.values()]

    def give(self, role: str, name: str) -> None:
        """Give a role to the key that the user named."""
        names = dict.fromkeys(map(str, (*self.values.dims, *self.values.coords)))
        valid = [
            key
            for key in names
            if key not in self.roles.values() and (key in self.data.dims or not self.data[key].ndim)
        ]
        if name not in valid:
            swept = [key for key in valid if key in self.data.dims]
            single = [key for key in valid if key not in swept]
            taken = " is in use already" if name in self.roles.values() else " is not a key"
            raise InputError(
                f"{role} = {name!r}{taken} for {self.variable}. Choose from: "
                f"{', '.join(swept + single) or 'none is left'}."
            )
        if name not in self.data.dims:
            self.data = self.data.expand_dims(name)
        self.roles[role] = name

    def choose_axis(self, role: str) -> None:
        """The longest numeric sweep; failing that, whatever there is."""

        def merit(name: str) -> tuple[int, ...]:
            key = self.data[name]
            if key.size == 1:
                return name == "power_db", name in self.data.dims
            is_sweep = name not in _FURTHER or (name == "target_rate" and key.size > MAX_HUES)
            return is_numeric(key), is_sweep, key.size, name == "power_db"

        if role not in self.roles:
            single = [str(name) for name, key in self.values.coords.items() if key.size == 1]
            names = self.free() or [name for name in single if name not in self.roles.values()]
            if not names:
                raise InputError(f"No key is left for the {role} axis. Select without drop=True.")
            self.give(role, max(names, key=merit))

    def choose_hue(self) -> None:
        def merit(name: str) -> tuple[bool, bool, bool, int]:
            # Colour holds the most values, and compares schemes best.
            size = self.data.sizes[name]
            return size > MAX_PANELS, name == "scheme", name not in _FURTHER, size

        if "hue" not in self.roles and self.free():
            self.roles["hue"] = max(self.free(), key=merit)
        if self.count("hue") > MAX_HUES:
            self._thin(self.roles["hue"], 6)

    def place_the_rest(self, *, styles: bool, panels: bool) -> None:
        """Line style, then panels, then one stated value of each key that is left."""
        style_room = min(MAX_STYLES, MAX_CURVES // self.count("hue"))
        for name in sorted(self.free(), key=lambda key: (key in _FURTHER, -self.data.sizes[key])):
            size = self.data.sizes[name]
            if styles and (size <= style_room or not panels):
                self.roles["style"], styles = name, False
                self._thin(name, style_room)
            elif panels:
                self.roles["panel"], panels = name, False
                self._thin(name, size if size <= MAX_PANELS else 4)
            else:
                middle = (size - 1) // 2 if is_numeric(self.data[name]) else 0
                self.data = self.data.isel({name: middle})
                self.notes.append(f"{settings(self.data[name])[0]} (1 of {size:,} values)")
        self._note_single_values()
        self._note_missing_draws()

    def _thin(self, name: str, most: int) -> None:
        if (size := self.data.sizes[name]) > most:
            self.data = self.data.isel({name: np.linspace(0, size - 1, most).round().astype(int)})
            self.notes.append(f"{most} of {size:,} values of {symbol(self.data[name])}")

    def _note_single_values(self) -> None:
        """State what the user selected, and sweeps of one value."""
        stated = []
        for name, key in self.values.coords.items():
            if key.size > 1 or name in self.roles.values():
                continue
            # Otherwise the study gave the key one value, which belongs in the paper's caption.
            if name not in self.study or isinstance(self.study[str(name)], list):
                setting = settings(key)[0]
                if not any(note.startswith(f"{setting} (") for note in self.notes):
                    stated.append(setting)
        self.notes[:0] = stated
        spare = [name for name in self.values.dims if name not in self.roles.values()]
        self.data = self.data.squeeze(spare)
        if (noise := self.study.get("noise_db")) and "power_db" in self.roles.values():
            self.notes += settings(xr.DataArray(noise, name="noise", attrs={"units": "dB"}))

    def _note_missing_draws(self) -> None:
        if not self.data.attrs.get("complete", 1):
            self.notes.append("unfinished run")
        if "draws" in self.data and (empty := int((self.data.draws == 0).sum())):
            self.notes.append(f"no draws in {empty:,} of {self.data.draws.size:,} cells")


def check_dataset(results: xr.Dataset) -> None:
    if not isinstance(results, xr.Dataset):
        raise InputError(
            "A figure needs the whole dataset that mcsec.run or mcsec.load returns, not a "
            f"{type(results).__name__}. Select on the dataset: results.sel(...)."
        )


def view_of(
    results: xr.Dataset, variable: str, companions: Iterable[str] = (), **chosen: str | None
) -> View:
    """`variable` and the `companions` that go with it, sorted, with the roles the user chose."""
    check_dataset(results)
    if variable not in results.data_vars:
        names = ", ".join(map(str, results.data_vars))
        raise InputError(f"The results have no variable {variable!r}. Choose from: {names}.")
    dims = results[variable].dims
    for name in dims:
        if not results.sizes[name]:
            raise InputError(f"The selection has no value of {name}, so there is nothing to draw.")
    present = [name for name in (*companions, "draws") if name in results and name != variable]
    data = results[[variable, *(name for name in present if set(results[name].dims) <= set(dims))]]
    data = data.assign_coords({name: data[name] for name in dims if name not in data.coords})
    # A selected value of another variable's dimension says nothing about this one.
    foreign = [name for name in _FURTHER if variable not in _FURTHER[name] and name not in dims]
    data = data.drop_vars(foreign, errors="ignore")
    order = {name: data[name].values.argsort() for name in dims if is_numeric(data[name])}
    view = View(data.isel(order), variable, json.loads(results.attrs.get("study", "{}")))
    for role, name in chosen.items():
        if name is not None:
            view.give(role, name)
    return view
