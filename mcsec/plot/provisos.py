"""The words on a figure for the channel error that its cells were under, and how it was judged."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from mcsec.plot.labels import settings
from mcsec.plot.view import ACTUAL, FELT, View

_UNKNOWN = "?"


def provisos(view: View, stated: Collection[str]) -> list[str]:
    """State each error that has an effect, unless an axis, the legend or `stated` does."""
    data = view.data

    def is_said(name: str) -> bool:
        dims = data[name].dims if name in data.coords else ()
        is_in_legend = bool(dims) and all(data[dim].attrs.get("typeset") for dim in dims)
        return is_in_legend or name in (*stated, *view.roles.values())

    errors = {side: data[name] for side, name in FELT.items() if name in data and not is_said(side)}
    if is_said("eps"):
        errors = {}
    elif len(errors) == 2 and errors["eps_r"].broadcast_equals(errors["eps_e"]):
        errors = {"eps": errors["eps_r"]}
    notes = [x for name, eps in errors.items() for x in _where(view, _texts(name, eps, eps > 0))]
    model = view.study.get("uncertainty")
    model = data.get("uncertainty", xr.DataArray(model if isinstance(model, str) else "absolute"))
    is_felt = any((data[name] > 0).any() for name in FELT.values() if name in data)
    if is_felt and not is_said("uncertainty"):
        notes += _where(view, _texts("uncertainty", model, model != "absolute"))
    if ACTUAL in data and not is_said("judged"):
        notes += _where(view, _texts("judged", data[ACTUAL], data[ACTUAL] > 0))
    return notes


def _texts(name: str, cells: xr.DataArray, matters: xr.DataArray) -> xr.Variable:
    """Write each cell's value of a key, or nothing where it doesn't matter."""
    texts = np.where(cells.isnull().values, _UNKNOWN, "").astype(object)
    values = np.unique(cells.values[matters.values])
    key = xr.DataArray(["actual"] * len(values) if name == "judged" else values, name=name)
    for value, text in zip(values, settings(key), strict=True):
        texts[cells.values == value] = text
    return xr.Variable(cells.dims, texts)


def _where(view: View, cells: xr.Variable) -> list[str]:
    """Say each text once, and which cells it is true of unless that is all."""
    exists = view.data["draws"].variable > 0 if "draws" in view.data else xr.Variable((), True)
    dims = list(dict.fromkeys((*cells.dims, *exists.dims)))
    sizes = {dim: view.data.sizes[dim] for dim in dims}
    texts, real = (one.set_dims(sizes).transpose(*dims).values for one in (cells, exists))
    found = dict.fromkeys(texts[real].tolist())
    said = [text for text in found if text not in ("", _UNKNOWN)]
    if len(found) == 1 or not said:
        return said
    for axis, dim in enumerate(dims):
        rows = zip(np.moveaxis(texts, axis, 0), np.moveaxis(real, axis, 0), strict=True)
        along = [set(np.asarray(row, object)[mask].tolist()) for row, mask in rows]
        if all(len(one) <= 1 for one in along):
            names = list(zip(settings(view.data[dim]), along, strict=True))
            groups = {text: [name for name, one in names if text in one] for text in found}
            if found.keys() == {said[0], ""} and len(groups[""]) < len(groups[said[0]]):
                return [f"{said[0]}, except {', '.join(groups[''])}"]
            return [f"{', '.join(groups[text])}: {text}" for text in said]
    return [f"{text} in some cells" for text in said]
