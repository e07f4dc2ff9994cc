"""Places in the user's code, for messages: which files are theirs, and which line to name."""

import linecache
import sysconfig
import traceback
from functools import cache
from pathlib import Path
from typing import NamedTuple

OUR_FOLDER = Path(__file__).parents[1]


class Place(NamedTuple):
    """A line of a source file."""

    file: str
    line: int

    @property
    def text(self) -> str:
        linecache.checkcache(self.file)
        return linecache.getline(self.file, self.line).strip()

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}{f': {self.text}' if self.text else ''}"


@cache
def is_library(file: str) -> bool:
    """Whether a file belongs to Python, mcsec or an installed package, and not to the user."""
    path = Path(file)
    return (
        file.startswith("<frozen")
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or not {OUR_FOLDER, Path(sysconfig.get_path("stdlib"))}.isdisjoint(path.parents)
    )


def place_of_error(error: BaseException) -> Place | None:
    """The last of the user's own lines on the way to an exception."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not is_library(frame.filename):
            return Place(frame.filename, frame.lineno or 0)
    return None
