"""Opening an address: finding the variable that it means, in one file or in all that match.

If the address names no variable, the file must hold just one that could be channels. The matches of
a pattern are stacked along a new first axis, and the index applies after that.
"""

import difflib
import math
import os
import re
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcsec.errors import InputError, errors_about
from mcsec.files.address import Address, Match, is_pattern, matching_files, matching_names
from mcsec.files.array import (
    Box,
    Catalog,
    LazyArray,
    Selection,
    Unusable,
    Variable,
    join_parts,
    library_errors,
    select,
    usable,
)
from mcsec.files.formats.detection import reader_for
from mcsec.files.names import FROM_POLAR, are_polar, polar_names
from mcsec.files.nested import Ragged, stack_packets
from mcsec.files.text.decoding import unreadable

# Of the files that a pattern matches, this much is kept in memory (64 MB), and this many open.
_KEPT_ENTRIES = 2**22
_MOST_OPEN = 8

Found = dict[Match, Variable]

_REAL_PART = re.compile(r"(?:(.*)[_./])?(real|re|Real|Re)")
_IMAGINARY_WORD = {"real": "imag", "re": "im", "Real": "Imag", "Re": "Im"}
_MOST_LISTED = 30
# A star stays within one group or field, though a name such as snr_0.5 may have a point of its own.
_IN_VARIABLE = r"((?:[^/.]|\.(?![^\W\d]))*)"


def open_address(address: Address, stack: ExitStack) -> Selection:
    """Open the array that `address` names. Its files stay open until `stack` is closed."""
    if is_pattern(address.path):
        found = _in_matching_files(address, stack)
    else:
        # After stacking, an index no longer counts a table's rows and columns.
        is_stacked = "*" in (address.variable or "")
        found = _in_file(replace(address, index=()) if is_stacked else address, stack)
    (first, variable), *_ = found.items()
    name = first.name or "the file"
    if first.stars:
        name, variable = "the stack of matches", _stack(found)
    if isinstance(variable, Ragged):
        return variable.select(address.index, name)
    return select(usable(variable, name), address.index)


def _in_file(address: Address, stack: ExitStack) -> Found:
    """Return the variable that the address means in one file, or all that its pattern matches."""
    read = reader_for(address.path)

    def variables(name: str | None) -> Catalog:
        with library_errors():
            return _with_pairs_joined(read(replace(address, variable=name), stack))

    name = (address.variable or "").strip("/") or None
    catalog = variables(name)
    if name and name not in catalog:
        if matches := _matching_variables(catalog, name):
            return {match: catalog[match.name] for match in matches}
        catalog = variables(None)
    if name and name not in catalog:
        raise InputError(_not_found(catalog, name))
    name = name or _only_candidate(catalog, address.path.name)
    return {Match(name, ()): catalog[name]}


def _stack(found: Found) -> Variable:
    names = [match.name for match in found]
    packets = [usable(variable, match.name) for match, variable in found.items()]
    stacked = stack_packets((len(found),), packets, names)
    if not isinstance(stacked, LazyArray):
        return stacked
    note = f"axis 0 before the index stacks {len(names):,} matches, {names[0]} to {names[-1]}"
    stars = tuple("/".join(match.stars) for match in found)
    return replace(stacked, notes=(note, *stacked.notes), stars=stars)


def _in_matching_files(address: Address, stack: ExitStack) -> Found:
    files = matching_files(address.path)
    if not files:
        raise InputError(f"no file matches {address.path}. Check the name and the folder.")
    folder = os.path.commonpath([Path(file.name).absolute().parent for file in files])
    reader = _ManyFiles(address.variable)
    stack.callback(reader.close)
    found: Found = {}
    for file in files:
        short = os.path.relpath(file.name, folder)
        for match, array in reader.survey(Path(file.name).absolute(), short).items():
            name = f"{short}:{match.name}" if match.stars else short
            found[Match(name, file.stars + match.stars)] = array
    return found


class _ManyFiles:
    """A reader of the files that a pattern matches, which keeps few open and little in memory.

    The arrays of the first files are kept. The other files are opened again when they are read.
    """

    def __init__(self, variable: str | None) -> None:
        self._variable = variable
        self._room = _KEPT_ENTRIES
        self._open: dict[Path, tuple[ExitStack, dict[Match, LazyArray]]] = {}
        self._stamps: dict[Path, tuple[int, int]] = {}

    def survey(self, path: Path, label: str) -> dict[Match, LazyArray]:
        """Return a file's arrays, in a form that can still be read after the file is closed."""
        with errors_about(label):
            return {
                match: self._detached(array, path, label, match)
                for match, array in self._arrays(path).items()
            }

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1][0].close()

    def _detached(self, array: LazyArray, path: Path, label: str, match: Match) -> LazyArray:
        def reopening(box: Box) -> np.ndarray:
            with errors_about(label):
                return self._arrays(path)[match].read(box)

        self._room -= math.prod(array.shape)
        if self._room < 0 or 0 in array.shape:
            return replace(array, fetch=reopening, origin=None)
        values = array.read(tuple(slice(0, length, 1) for length in array.shape))
        return replace(array, fetch=values.__getitem__, origin=None)

    def _arrays(self, path: Path) -> dict[Match, LazyArray]:
        if path not in self._open:
            if len(self._open) == _MOST_OPEN:
                self._open.pop(next(iter(self._open)))[0].close()
            self._check_unchanged(path)
            with ExitStack() as stack:
                found = _in_file(Address(path, self._variable), stack)
                arrays = {match: usable(found[match], match.name or "it") for match in found}
                self._open[path] = stack.pop_all(), arrays
        return self._open[path][1]

    def _check_unchanged(self, path: Path) -> None:
        try:
            status = path.stat()
        except OSError as error:
            raise unreadable(path, error) from error
        stamp = status.st_size, status.st_mtime_ns
        if self._stamps.setdefault(path, stamp) != stamp:
            raise InputError("the file changed while it was in use. Run again once it is written.")


def _with_pairs_joined(catalog: Catalog) -> Catalog:
    """Add a complex variable NAME for each pair such as NAME_real and NAME_imag."""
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
        if isinstance(real, LazyArray) and isinstance(imag, LazyArray):
            joined[name] = join_parts(real, imag)
        else:
            joined[name] = real if isinstance(real, Unusable) else imag
        for part in (real_name, imag_name):
            joined[part] = replace(catalog[part], is_auxiliary=True)
    return joined


def _candidates(catalog: Catalog) -> Catalog:
    return {name: item for name, item in catalog.items() if not item.is_auxiliary} or catalog


def _only_candidate(catalog: Catalog, file: str) -> str:
    """Return the name of the only variable that could be channels, or list the choices."""
    if not catalog:
        raise InputError("the file holds no arrays. Save the channels in it again.")
    candidates = _candidates(catalog)
    # A single number, such as a carrier frequency, is passed over if there is anything else.
    arrays = [
        name
        for name, item in candidates.items()
        if isinstance(item, Unusable) or math.prod(item.shape) != 1
    ] or list(candidates)
    if len(arrays) == 1:
        return arrays[0]
    numeric = {name: item for name, item in candidates.items() if isinstance(item, LazyArray)}
    sizes = {name: math.prod(item.shape) for name, item in numeric.items()}
    most = max(sizes.values(), default=0)
    is_real = not any(item.is_complex for item in numeric.values())
    largest = [name for name in sizes if is_real and sizes[name] == most]
    if are_polar(largest):
        raise InputError(
            f"the file holds magnitudes and phases, whose units are unknown. {FROM_POLAR}"
        )
    polar = f" Magnitudes and phases are not channels. {FROM_POLAR}" * any(polar_names(largest))
    raise InputError(
        f"the file holds several variables: {_contents(candidates)}. "
        f"Name the channels as {file}:VARIABLE{_stacking_hint(arrays)}.{polar}"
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
        return f"{name} is a struct or group. Name one of its arrays: {_contents(fields)}."
    hint = ""
    if re.search(r"[({\[]", name):
        hint = " An index goes last, in square brackets, and counts from 0: H[:, :, 0]."
    elif close := difflib.get_close_matches(name, catalog, n=1):
        hint = f" Did you mean {close[0]}?"
    return f"there is no variable {name}. The file holds {_contents(_candidates(catalog))}.{hint}"


def _contents(catalog: Catalog) -> str:
    # Largest first, so that the channels are not among those left off.
    def size(name: str) -> float:
        item = catalog[name]
        return math.prod(item.shape) if isinstance(item, LazyArray) else math.inf

    entries = []
    for name in sorted(catalog, key=size, reverse=True)[:_MOST_LISTED]:
        item = catalog[name]
        entries.append(f"{name} {item.shape if isinstance(item, LazyArray) else '(not an array)'}")
    if len(catalog) > _MOST_LISTED:
        entries.append(f"and {len(catalog) - _MOST_LISTED} more")
    return ", ".join(entries) or "nothing"


def _matching_variables(catalog: Catalog, pattern: str) -> list[Match]:
    """Return the variables that fit. H* is H1 and H2, but not their parts H1_real and H1_imag."""
    found = matching_names(catalog, pattern, _IN_VARIABLE)
    return [match for match in found if not catalog[match.name].is_auxiliary] or found
