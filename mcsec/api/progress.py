"""The progress bar, on standard error."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 30
_NOTEBOOK_SECONDS = 1


@contextmanager
def progress_bar(show: bool | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the solves remaining. By default, only a watcher sees it."""
    may_be_watched = "IPython" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if not (may_be_watched if show is None else show):
        yield lambda remaining: None
        return
    from rich.console import Console  # Slow to import.
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeRemainingColumn

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter or show):
        yield lambda remaining: None
    elif console.is_jupyter:
        # Rich's bar would need ipywidgets there.
        yield _lines(total, _NOTEBOOK_SECONDS, end="\r")
    elif console.is_terminal:
        columns = "{task.description}", BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(f"{total:.3g} solves", total=total)
            yield lambda remaining: bar.update(task, completed=total - remaining)
    else:
        yield _lines(total, _LOG_SECONDS, end="\n")


def _lines(total: int, seconds: float, end: str) -> Callable[[int], None]:
    """Report with a plain line at the start, at the finish, and now and then between."""
    due = 0.0

    def report(remaining: int) -> None:
        nonlocal due
        if time.monotonic() >= due or (not remaining and due < math.inf):
            done = f"{1 - remaining / total:4.0%} of {total:.3g} solves"
            print(done, end=end if remaining else "\n", file=sys.stderr, flush=True)
            due = time.monotonic() + seconds if remaining else math.inf

    return report
