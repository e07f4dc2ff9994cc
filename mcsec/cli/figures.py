"""The default figures of `mcsec run`, drawn by a process that gets ready while the study runs."""

import json
import os
import pickle
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mcsec.cli.output import reporting_errors
from mcsec.cli.startup import start_quickly
from mcsec.results.atomic import check_writable

if TYPE_CHECKING:
    import xarray as xr

_ALWAYS = ("cdf", "outage", "rate")
_MOST_CURVES = 10  # Two sweeps of more numbers than this are better seen on a map.


class Wanted(NamedTuple):
    path: Path
    kind: str
    variable: str | None = None


class Written(NamedTuple):
    paths: list[Path]
    advice: list[str]  # A line for each figure that leaves values out.


def default_figures(results: "xr.Dataset", output: Path) -> list[Wanted]:
    """List the CDF, the outage, the rate, a map if two sweeps are long, and each metric."""
    keys = [results[name] for name in results["rate_mean"].dims]
    long = sum(key.size > _MOST_CURVES and key.dtype.kind in "iuf" for key in keys)
    wanted = [Wanted(_path(output, kind), kind) for kind in (*_ALWAYS, *["map"] * (long > 1))]
    for name in json.loads(results.attrs.get("metrics", "[]")):
        part = re.sub(r"[^\w-]", "_", name)
        # Some file systems ignore case.
        while str(_path(output, part)).lower() in (str(one.path).lower() for one in wanted):
            part += "_"
        wanted.append(Wanted(_path(output, part), "curve", f"{name}_mean"))
    return wanted


def _path(output: Path, name: str) -> Path:
    return output.with_name(f"{output.stem if output.suffix == '.nc' else output.name}-{name}.png")


@contextmanager
def figure_writer(output: Path | None) -> Iterator[Callable[["xr.Dataset"], Written]]:
    """Yield a function that draws a dataset's figures beside `output`, or none if that is None."""
    if output is None:
        yield lambda results: Written([], [])
        return
    for kind in _ALWAYS:
        check_writable(_path(output, kind))
    # It ends when its input does.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        **_apart_from_the_terminal(),
    ) as process:

        def write(results: "xr.Dataset") -> Written:
            wanted = default_figures(results, output)
            message = pickle.dumps((results.drop_dims("draw", errors="ignore"), wanted))
            advice = os.fsdecode(process.communicate(message)[0])
            if process.returncode:
                raise OSError("The results are saved, but the figures could not be written.")
            return Written([one.path for one in wanted], sorted(advice.splitlines()))

        try:
            yield write
        finally:
            process.kill()


def _apart_from_the_terminal() -> dict[str, Any]:
    """Give the options by which Ctrl-C reaches only the run, which has to save first."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _draw_what_arrives() -> None:
    start_quickly()
    from matplotlib.mathtext import MathTextParser

    from mcsec.plot.save import save_figure

    MathTextParser("path").parse("$R$")  # Builds the parser now.
    if not (message := sys.stdin.buffer.read()):
        return
    results, wanted = pickle.loads(message)

    def draw(figure: Wanted) -> None:
        with reporting_errors():
            if advice := save_figure(results, figure.kind, figure.path, variable=figure.variable):
                os.write(sys.stdout.fileno(), os.fsencode(f"{advice}\n"))

    if sys.platform != "linux":  # Only there is forking both possible and safe.
        for figure in wanted:
            draw(figure)
        return
    forks = [get_context("fork").Process(target=draw, args=(figure,)) for figure in wanted]
    for fork in forks:
        fork.start()
    for fork in forks:
        fork.join()
    os._exit(any(fork.exitcode for fork in forks))


if __name__ == "__main__":
    _draw_what_arrives()
