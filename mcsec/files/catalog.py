"""Choosing one variable among those of a file."""

import difflib
import math
import re
from collections import Counter
from dataclasses import replace

from mcsec.errors import InputError
from mcsec.files.stored import Catalog, Stored, Unusable, Variable, join_parts
from mcsec.files.tables.names import FROM_POLAR, are_polar, polar_names

_REAL_PART = re.compile(r"(?:(.*)[_./])?(real|re|Real|Re)")
_IMAGINARY_WORD = {"real": "imag", "re": "im", "Real": "Imag", "Re": "Im"}
_MOST_LISTED = 30


def with_pairs_joined(catalog: Catalog) -> Catalog:
    """The catalog with a complex NAME for each NAME_real and NAME_imag."""
    joined = dict(catalog)
    for real_name, real in catalog.items():
        found = _REAL_PART.fullmatch(real_name)
        if not found:
            continue
        name = found[1] or "h"
        imag_name = real_name[: found.start(2)] + _IMAGINARY_WORD[found[2]]
        imag = catalog.get(imag_name)
        if imag is None or name in joined:
            continue
        if isinstance(real, Stored) and isinstance(imag, Stored):
            joined[name] = join_parts(real, imag)
        else:
            joined[name] = real if isinstance(real, Unusable) else imag
        for part in (real_name, imag_name):
            joined[part] = replace(catalog[part], is_auxiliary=True)
    return joined


def name_to_read(catalog: Catalog, name: str | None, file: str) -> str:
    """`name`, or with no name that of the only variable that could be channels."""
    if name is None:
        return _only_candidate(catalog, file)
    if name not in catalog:
        raise InputError(_not_found(catalog, name))
    return name


def usable(variable: Variable, name: str) -> Stored:
    if isinstance(variable, Unusable):
        raise InputError(f"{name} {variable.reason}")
    return variable


def _candidates(catalog: Catalog) -> Catalog:
    return {name: item for name, item in catalog.items() if not item.is_auxiliary} or catalog


def _only_candidate(catalog: Catalog, file: str) -> str:
    if not catalog:
        raise InputError("the file holds no arrays. Save the channels in it again.")
    candidates = _candidates(catalog)
    # A carrier frequency saved beside the channels is no rival to them.
    arrays = [
        name
        for name, item in candidates.items()
        if isinstance(item, Unusable) or math.prod(item.shape) != 1
    ] or list(candidates)
    if len(arrays) == 1:
        return arrays[0]
    numeric = {name: item for name, item in candidates.items() if isinstance(item, Stored)}
    sizes = {name: math.prod(item.shape) for name, item in numeric.items()}
    most = max(sizes.values(), default=0)
    is_real = not any(item.is_complex for item in numeric.values())
    largest = [name for name in sizes if is_real and sizes[name] == most]
    if are_polar(largest):
        raise InputError(
            f"the file holds magnitudes and phases, whose units are unknown. {FROM_POLAR}"
        )
    raise InputError(
        f"the file holds several variables: {_listing(candidates)}. "
        f"Name the channels as {file}:VARIABLE{_stacking_hint(arrays)}."
        + (
            f" Magnitudes and phases are not channels. {FROM_POLAR}"
            if any(polar_names(largest))
            else ""
        )
    )


def _stacking_hint(names: list[str]) -> str:
    [(pattern, count)] = Counter(re.sub(r"\d+", "*", name) for name in names).most_common(1)
    return f", or stack {count} of them with {pattern}" if count > 2 else ""


def _not_found(catalog: Catalog, name: str) -> str:
    if list(catalog) == [""]:
        return f"the file holds one array with no name. Leave out ':{name}'."
    fields = {
        key: item for key, item in catalog.items() if key.startswith((f"{name}.", f"{name}/"))
    }
    if fields:
        return f"{name} is a struct or group. Name one of its arrays: {_listing(fields)}."
    hint = ""
    if re.search(r"[({\[]", name):
        hint = " An index goes last, in square brackets, and counts from 0: H[:, :, 0]."
    elif close := difflib.get_close_matches(name, catalog, n=1):
        hint = f" Did you mean {close[0]}?"
    return f"there is no variable {name}. The file holds {_listing(_candidates(catalog))}.{hint}"


def _listing(catalog: Catalog) -> str:
    # Largest first, so that the channels are not among those left off.
    def size(name: str) -> float:
        item = catalog[name]
        return math.prod(item.shape) if isinstance(item, Stored) else math.inf

    entries = []
    for name in sorted(catalog, key=size, reverse=True)[:_MOST_LISTED]:
        item = catalog[name]
        entries.append(f"{name} {item.shape if isinstance(item, Stored) else '(not an array)'}")
    if len(catalog) > _MOST_LISTED:
        entries.append(f"and {len(catalog) - _MOST_LISTED} more")
    return ", ".join(entries) or "nothing"
