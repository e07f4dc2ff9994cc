"""Choosing cells by the values that a person types."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcsec.errors import InputError

# Forgives a value copied from a table that shows six digits.
_ROUNDING = 1e-5
_MOST_LISTED = 24


def select(results: xr.Dataset, sel: Mapping[str, Any] | None) -> xr.Dataset:
    """Like `results.sel`, but to within rounding, and numbers may be given as text.

    One value drops its dimension and a list keeps it. A key that isn't swept accepts its one value.
    """
    for key, wanted in (sel or {}).items():
        if key not in results.coords:
            keys = sorted(results.coords, key=lambda name: name not in results.dims)
            raise InputError(f"Can't select by {key!r}. Choose from: {', '.join(map(str, keys))}.")
        values = np.atleast_1d(results[key].values)
        several = np.ndim(wanted) > 0
        found = [_position(key, values, one) for one in (wanted if several else [wanted])]
        if not found:
            raise InputError(f"Give at least one value of {key}. It has: {_listed(values)}.")
        if key in results.dims:
            results = results.isel({key: list(dict.fromkeys(found)) if several else found[0]})
    return results


def _position(key: str, values: np.ndarray, wanted: Any) -> int:
    if values.dtype.kind not in "iuf":
        if wanted in values.tolist():
            return values.tolist().index(wanted)
    elif np.isfinite(number := _number(wanted)):
        nearest = int(np.abs(values - number).argmin())
        if abs(values[nearest] - number) <= _ROUNDING * abs(number):
            return nearest
    raise InputError(f"{key} has no value {wanted!r}. It has: {_listed(values)}.")


def _number(value: Any) -> float:
    try:
        return np.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _listed(values: np.ndarray) -> str:
    texts = [f"{value:g}" if isinstance(value, float) else str(value) for value in values.tolist()]
    if len(texts) > _MOST_LISTED:
        return f"{', '.join(texts[:8])}, ..., {', '.join(texts[-3:])} ({len(texts):,} values)"
    return ", ".join(texts)
