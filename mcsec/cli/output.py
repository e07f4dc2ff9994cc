"""Where text goes: results to standard output, everything else to standard error."""

import io
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mcsec.errors import InputError


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def reporting_errors() -> Iterator[None]:
    """Show each warning or error as one message, with no traceback. Bad input exits with 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *details, **more: say(f"Warning: {message}")
        try:
            yield
        except (InputError, OSError) as error:
            say(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)


def line_width() -> int:
    """Return 80 columns, or the width of a terminal that is wider."""
    return max(shutil.get_terminal_size().columns, 80) if sys.stdout.isatty() else 80


def wrap(text: str, indent: int = 0) -> list[str]:
    """Break text into lines that fit after an indent, but never inside a number or a path."""
    room = line_width() - indent
    return textwrap.wrap(text, room, break_long_words=False, break_on_hyphens=False) or [""]


def print_fields(fields: dict[str, object]) -> None:
    """Print each name with its value beside it, or below it if the value needs the room."""
    indent = max(map(len, fields), default=0) + 2
    for name, value in fields.items():
        lines = wrap(str(value), indent)
        if indent + max(map(len, lines)) > line_width():
            print("\n    ".join([name, *wrap(str(value), 4)]))
        else:
            print((name.ljust(indent) + f"\n{' ' * indent}".join(lines)).rstrip())
    sys.stdout.flush()
