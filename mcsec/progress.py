"""The progress bar, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

_LOG_SECONDS = 30


@contextmanager
def progress_bar(show: bool | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the solves remaining. None shows it where someone watches."""
    console = Console(stderr=True)
    interactive = console.is_terminal or console.is_jupyter
    if not (interactive if show is None else show):
        yield lambda remaining: None
    elif interactive:
        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(f"{total:.3g} solves", total=total)
            yield lambda remaining: bar.update(task, completed=total - remaining)
    else:
        yield _logger(console, total)


def _logger(console: Console, total: int) -> Callable[[int], None]:
    """A line now and then, for a batch job's log."""
    due = 0.0

    def log(remaining: int) -> None:
        nonlocal due
        if time.monotonic() >= due or (remaining == 0 and due < float("inf")):
            console.print(f"{1 - remaining / total:.0%} of {total:.3g} solves", highlight=False)
            due = time.monotonic() + _LOG_SECONDS if remaining else float("inf")

    return log
