"""Choosing cells by the values that a person types."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mcsec.errors import InputError, errors_about

# Forgives a value copied from a table that shows six digits.
_ROUNDING = 1e-5
_MOST_LISTED = 24
# A value in a list. Quotes let a scheme's label hold a comma.
_ITEM = r"""\s*(?:"([^"]*)"|'([^']*)'|([^,]+))"""


def parse_selection(words: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE, KEY=A,B or KEY=[A, B]. A key that is given again gains values."""
    chosen: dict[str, Any] = {}
    for word in words:
        key, _, text = (part.strip() for part in word.partition("="))
        if not (key and text):
            raise InputError(f"{word!r} should be KEY=VALUE or KEY=A,B, such as antennas=2,8.")
        inner = text[1:-1] if text[0] + text[-1] == "[]" else text
        items = ["".join(found).strip() for found in re.findall(_ITEM, inner)]
        values = [*np.atleast_1d(chosen.get(key, [])).tolist(), *filter(None, items)]
        chosen[key] = values[0] if len(values) == 1 else values
    return chosen


def select_in_each(results: Mapping[str, xr.Dataset], sel: Mapping[str, Any]) -> list[xr.Dataset]:
    """Select in several results. Each gives those of the values that it has, and must have one."""
    shares: dict[str, dict[str, Any]] = {name: {} for name in results}
    for key, wanted in sel.items():
        owners = {name: one for name, one in results.items() if key in one.coords} or results
        values = np.atleast_1d(wanted).tolist()
        nowhere = [v for v in values if not any(_has(one, key, v) for one in owners.values())]
        for name, one in owners.items():
            own = [value for value in values if _has(one, key, value)]
            share = nowhere or own or values
            shares[name][key] = share if np.ndim(wanted) else wanted
    chosen = []
    for name, one in results.items():
        with errors_about(name):
            chosen.append(select(one, shares[name]))
    return chosen


def _has(results: xr.Dataset, key: str, value: Any) -> bool:
    try:
        select(results, {key: value})
    except InputError:
        return False
    return True


def select(results: xr.Dataset, sel: Mapping[str, Any] | None) -> xr.Dataset:
    """Select as `results.sel` does, but to within rounding, and with numbers given as text.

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
