"""Addresses: the text `FILE:VARIABLE[INDEX]` with which a study names an array in a file.

VARIABLE and INDEX are optional. INDEX is as in NumPy, and is parsed, never evaluated. A `*` in FILE
or VARIABLE makes it a pattern, which matches several names.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from types import EllipsisType
from typing import NamedTuple

from mcsec.errors import InputError
from mcsec.files.text.decoding import unreadable

IndexItem = int | slice | list[int] | EllipsisType | None
Index = tuple[IndexItem, ...]

_SUFFIX = r"\.(?:np[yz]|mat|nc4?|cdf|h5|hdf5?|csv|tsv|txt|dat|xlsx|parquet)"
_TRAILING_INDEX = re.compile(r"(?:\[(?:[^\[\]]|\[[^\[\]]*\])*\]\s*)+$")
_COMMA_OUTSIDE_LIST = re.compile(r",(?![^\[]*\])")
_INTEGER = r"[+-]?[0-9]+"


@dataclass(frozen=True)
class Address:
    """A parsed `FILE:VARIABLE[INDEX]`."""

    path: Path
    variable: str | None = None
    index: Index = ()


def parse_address(text: str) -> Address:
    """Parse `FILE:VARIABLE[INDEX]`, or raise InputError if it is malformed."""
    file, variable, index = _split(text)
    if not file:
        raise InputError("no file is named. Write FILE, FILE:VARIABLE or FILE:VARIABLE[INDEX].")
    return Address(_expand_home(file), variable.strip() or None, _parse_index(index))


def anchor(address: str, folder: Path) -> str:
    """Make the FILE of an address absolute, taking a relative one from `folder`."""
    file = address if _is_file(folder / address) else _split(address)[0]
    if not file or PureWindowsPath(file).is_absolute():
        return address
    return str((folder / _expand_home(file)).absolute()) + address[len(file) :]


def names_a_file(text: str) -> bool:
    """Whether `text` is meant as an address and not as a vector, even if its file is missing."""
    file = _split(text)[0]
    looks_like_path = re.search(r"\w\.[A-Za-z]{2,}\d?$|^[~./\\\w:-]*[A-Za-z_][/\\]", file)
    return bool(looks_like_path or re.search(_SUFFIX + "$", file, re.I)) or _is_file(file)


def _split(text: str) -> tuple[str, str, str]:
    """Split into FILE, VARIABLE and [INDEX]. A file's name may hold colons and brackets too."""
    if _is_file(text):
        return text, "", ""
    found = _TRAILING_INDEX.search(text)
    named, index = (text[: found.start()].rstrip(), found[0]) if found else (text, "")
    if found := re.fullmatch(rf"(.*?{_SUFFIX})\s*(?::(.*))?", named, re.I):
        return found[1], found[2] or "", index
    file, colon, variable = named.rpartition(":")
    is_drive = len(file) == 1 and variable.startswith("/")
    if not colon or is_drive or "\\" in variable or _is_file(named):
        return named, "", index
    return file, variable, index


def _is_file(name: str | Path) -> bool:
    # Unlike Path.is_file, this answers False for text too long to be a name.
    return os.path.isfile(_expand_home(name))  # noqa: PTH113


def _expand_home(name: str | Path) -> Path:
    # Unlike Path.expanduser, this leaves a name such as `~old.npy` alone.
    return Path(os.path.expanduser(name))  # noqa: PTH111


def _parse_index(text: str) -> Index:
    if not text:
        return ()
    items = _COMMA_OUTSIDE_LIST.split(text.strip()[1:-1].strip().removesuffix(","))
    index = tuple(_parse_item(item.strip(), text) for item in items)
    if sum(isinstance(item, list) for item in index) > 1 or index.count(...) > 1:
        raise InputError(f"the index {text} may hold at most one list and one '...'.")
    return index


def _parse_item(item: str, whole: str) -> IndexItem:
    if item == "...":
        return ...
    if item == "None":
        return None
    if re.fullmatch(_INTEGER, item):
        return int(item)
    if re.fullmatch(rf"\[\s*{_INTEGER}\s*(,\s*{_INTEGER}\s*)*,?\s*\]", item):
        return [int(number) for number in re.findall(_INTEGER, item)]
    parts = [part.strip() for part in item.split(":")]
    if len(parts) in (2, 3) and all(re.fullmatch(f"({_INTEGER})?", part) for part in parts):
        span = slice(*(int(part) if part else None for part in parts))
        if span.step != 0:
            return span
    raise InputError(
        f"{item!r} in the index {whole} is not understood. Write one index as in NumPy, counting "
        "from 0: whole numbers, slices, '...' or a list, such as [:, 0, 2:10]."
    )


class Match(NamedTuple):
    """A name that fits a pattern."""

    name: str
    stars: tuple[str, ...]
    """What each `*` stood for."""


def is_pattern(path: Path) -> bool:
    """Whether the path has a `*` that stands for other names. A file that exists is no pattern."""
    return "*" in str(path) and not os.path.lexists(path)


def matching_files(pattern: Path) -> list[Match]:
    """Return the files that fit `pattern`, in natural order.

    Unlike `glob`, this gives `[` and `?` no meaning, takes a folder that really has `*` in its name
    as itself, and reports a folder that can't be listed, since skipping it would lose draws.
    """
    found = [Match("", ())]
    for part in pattern.parts:
        found = [
            Match(str(Path(folder, name)), stars + more)
            for folder, stars in found
            for name, more in _entries(Path(folder), part)
        ]
    # A broken link stays, to be reported: leaving it out would lose a draw.
    return _in_order(match for match in found if not Path(match.name).is_dir())


def _entries(folder: Path, part: str) -> list[Match]:
    """Match one component of a path against what is in `folder`."""
    if os.path.lexists(folder / part):
        return [Match(part, ())]
    if "*" not in part or not folder.is_dir():
        return []
    try:
        names = [entry.name for entry in folder.iterdir()]
    except OSError as error:
        raise unreadable(folder, error) from error
    # As in a shell, so that the ._h1.npy which macOS leaves beside h1.npy isn't a draw.
    visible = [name for name in names if not name.startswith((".", "~$")) or name[0] == part[0]]
    return matching_names(visible, part)


def matching_names(names: Iterable[str], pattern: str, star: str = "(.*)") -> list[Match]:
    """Return the names that fit `pattern` in natural order. `star` is the regex for a `*`."""
    regex = re.compile(star.join(map(re.escape, re.split(r"\*+", pattern))))
    found = (regex.fullmatch(name) for name in names)
    return _in_order(Match(match[0], match.groups()) for match in found if match)


def _in_order(matches: Iterable[Match]) -> list[Match]:
    """Sort in natural order, where numbers go by their value: h2 before h10."""

    def key(match: Match) -> tuple[list[int | str], str]:
        pieces = re.split(r"(\d+)", match.name)
        return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], match.name

    return sorted(matches, key=key)
