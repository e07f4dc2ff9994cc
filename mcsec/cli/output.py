"""Where text goes: results to standard output, everything else to standard error."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.table import Table

from mcsec.errors import InputError


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def reporting_errors() -> Iterator[None]:
    """One line for each warning or error, and no traceback. Bad input exits with 2."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *details, **more: say(f"Warning: {message}")
        try:
            yield
        except (InputError, OSError) as error:
            say(f"Error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)


def print_table(table: Table) -> None:
    """At full width, since a folded or cut number misleads, and with users' text left as it is."""
    console = Console(markup=False, emoji=False, highlight=False, width=10_000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


def print_fields(fields: dict[str, object]) -> None:
    table = Table.grid(padding=(0, 2))
    for name, value in fields.items():
        table.add_row(name, str(value))
    print_table(table)
