"""Where text goes: results to standard output, everything else to standard error."""

import sys

from rich.console import Console
from rich.table import Table


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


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
