"""Where a stored study's cells and targets lie in a new one, or why they don't."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mcsec.study.functions import Bound, is_table, labelled, stored_name
from mcsec.study.keys import DEFAULTS, KEYS
from mcsec.study.model import CHANNEL_KEYS, FUNCTION_KEYS, LAYOUT_KEYS
from mcsec.study.values import listed

# The channels' digest stands for the first of these. The others only say how far to go, and how
# to report it.
_NOT_IDENTITY = {*CHANNEL_KEYS, *LAYOUT_KEYS, "links", "missing", "draws", "confidence"}
_NOT_CELLS = ("target_rate", "metrics", "distributions")  # Lists that can grow, but make no cells.
_PARAMETER = "parameters."


class Overlap(NamedTuple):
    cells: np.ndarray  # For each new cell, the stored one that it is, or -1.
    targets: list[int] | None  # The same for the target rates, or None if some are new.
    is_same: bool  # The two differ at most in `draws`, and in the order of their keys.


def overlap(
    old: Mapping[str, Any],
    old_sweeps: Sequence[str],
    new: Mapping[str, Any],
    new_sweeps: Sequence[str],
) -> Overlap | str:
    """Compare two studies as JSON holds them. Text says why the new would drop stored results."""
    was, now = _flat(old), _flat(new)
    is_same = was == now and old["confidence"] == new["confidence"]
    # What the stored cells never used can't set them apart.
    names = [name for name in was | now if name in was or not _is_used_only_if_stored(name)]
    changes = [
        f"{_label(name, old, new)} is {_shown(was.get(name))} there "
        f"and {_shown(now.get(name))} here"
        for name in names
        if not _covers(name, was.get(name), now.get(name))
    ]
    changes += _redefined(old, new)
    if changes:
        return "; ".join(dict.fromkeys(changes))
    swept = [name for name in names if name not in _NOT_CELLS and _can_grow(name)]
    numbers = {cell: k for k, cell in enumerate(_cells(was, old_sweeps, swept))}
    cells = np.array([numbers.get(cell, -1) for cell in _cells(now, new_sweeps, swept)])
    if len(set(cells) - {-1}) < len(numbers):
        return "it has cells where eps_r and eps_e differ, which eps leaves out"
    is_same &= set(old_sweeps) == set(new_sweeps)
    rates = was["target_rate"]
    if len(now["target_rate"]) > len(rates):
        return Overlap(cells, None, False)
    return Overlap(cells, [rates.index(rate) for rate in now["target_rate"]], is_same)


def _flat(study: Mapping[str, Any]) -> dict[str, Any]:
    """Add the defaults that a study leaves out, and know its functions by label or name alone."""
    flat = {name: DEFAULTS[name] for name, key in KEYS.items() if key.needs == "given"}
    flat |= study
    flat |= {_PARAMETER + name: value for name, value in flat.pop("parameters", {}).items()}
    if "eps" in flat:
        flat |= dict.fromkeys(("eps_r", "eps_e"), flat.pop("eps"))
    labels = list(labelled(flat["scheme"]))
    is_swept = isinstance(flat["scheme"], list) or is_table(flat["scheme"])
    flat["scheme"] = labels if is_swept else labels[0]
    flat["metrics"] = list(labelled(flat["metrics"] or []))
    flat["distributions"] = sorted(flat["distributions"] or [])
    if "fading" in flat:
        flat["fading"] = _definition(Bound.of(flat["fading"]))
    return {name: value for name, value in flat.items() if name not in _NOT_IDENTITY}


def _definition(bound: Bound) -> str:
    """A built-in name, or a function by its name, wherever its file is."""
    name = stored_name(bound.function)
    return name if name == bound.function else f"<function {name}>"


def _redefined(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Find the labels that stand for another scheme now, or for other bound values."""
    for key in FUNCTION_KEYS:
        was, now = (labelled(study.get(key) or []) for study in (old, new))
        for label in [label for label in was if label in now]:
            one, two = was[label], now[label]
            # Releases before 0.3 stored no bound values. The fingerprints stand in for them.
            pairs = [(_definition(one), _definition(two)), (one.values or two.values, two.values)]
            for there, here in pairs:
                if there != here:
                    yield f"{key} {label!r} is {_shown(there)} there and {_shown(here)} here"


def _is_used_only_if_stored(name: str) -> bool:
    return name.startswith(_PARAMETER) or KEYS[name].needs in ("gaussian", "scheme", "primary")


def _can_grow(name: str) -> bool:
    return name.startswith(_PARAMETER) or name in _NOT_CELLS or (name in KEYS and KEYS[name].sweeps)


def _covers(name: str, old: Any, new: Any) -> bool:
    return set(listed(old)) <= set(listed(new)) if _can_grow(name) else old == new


def _cells(
    flat: Mapping[str, Any], sweeps: Sequence[str], names: Sequence[str]
) -> Iterator[tuple[Any, ...]]:
    """Yield each cell's values of `names`, in C order over `sweeps`."""
    axes = [
        ("eps_r", "eps_e")
        if name == "eps"
        else (_PARAMETER + name if _PARAMETER + name in flat else name,)
        for name in sweeps
    ]
    for values in product(*(flat[keys[0]] for keys in axes)):
        cell = {key: value for keys, value in zip(axes, values, strict=True) for key in keys}
        yield tuple(cell[name] if name in cell else flat.get(name) for name in names)


def _label(name: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    return "eps" if name in ("eps_r", "eps_e") and "eps" in old and "eps" in new else name


def _shown(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value)
    return text if len(text) <= 60 else f"{text[:40]} ... {text[-15:]}"
