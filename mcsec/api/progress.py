"""What a run says while it works, on standard error: that it compiles, and how far it has come."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from mcsec.numerics.programs import on_compiling
from mcsec.study.plan import Plan

_LOG_SECONDS = 30
_NOTEBOOK_SECONDS = 1
_MANY_PROGRAMS = 10


@contextmanager
def compiling_announced(show: bool | None, plan: Plan, is_local: bool) -> Iterator[None]:
    """Say once that the run compiles, when it first does. Even a log hears of many programs.

    Only a local run knows what is stored already, so a cluster's programs are announced at once.
    """
    kinds: dict[object, int] = {}
    ids = {(id(x.pipeline), id(x.source)): (x.pipeline, x.source.function) for x in plan.work}
    numbers = {key: kinds.setdefault(kind, len(kinds)) for key, kind in ids.items()}
    line = "Compiling. What hasn't changed is kept for the next run."
    if are_many := len(kinds) >= _MANY_PROGRAMS:
        grid = np.reshape([numbers[id(x.pipeline), id(x.source)] for x in plan.work], plan.shape)
        causes = [name for axis, name in enumerate(plan.sweeps) if np.diff(grid, axis=axis).any()]
        line = (
            f"Compiling {len(kinds)} versions of the study, as its program depends on "
            f"{' and '.join(causes)}. They are kept for the next run."
        )
    unsaid = [line] if _may_be_watched(show) or (are_many and show is None) else []

    def say() -> None:
        with suppress(IndexError):  # Another thread has said it.
            print(unsaid.pop(), file=sys.stderr, flush=True)

    if are_many and not is_local:
        say()
    with on_compiling(say):
        yield


def _may_be_watched(show: bool | None) -> bool:
    if show is not None:
        return show
    shell = sys.modules.get("IPython")
    return bool((shell and shell.get_ipython()) or (sys.stderr and sys.stderr.isatty()))


@contextmanager
def progress_bar(show: bool | None, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the solves remaining. By default, only a watcher sees it."""
    if not _may_be_watched(show):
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
