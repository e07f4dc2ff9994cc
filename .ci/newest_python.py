"""Print the newest supported Python on this machine, if it is newer than the one running this."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

# A shim of pyenv's may run nothing, Debian's Python may lack pip, and wheels need the GIL.
PROBE = """
import ensurepip, sys, sysconfig
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def output(*words: str | Path) -> str:
    """Return what a command prints, or nothing if it is absent or fails."""
    try:
        done = subprocess.run(words, capture_output=True, text=True, timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return done.stdout.strip()


def candidates() -> set[Path]:
    folders = [Path(folder) for folder in os.get_exec_path()]
    if root := output("pyenv", "root"):
        folders += Path(root).glob("versions/*/bin")
    if root := output("uv", "python", "dir"):
        folders += Path(root).glob("*/bin")
    found = (path for folder in folders for path in folder.glob("python3*"))
    return {path.resolve() for path in found if re.fullmatch(r"python3(\.\d+)?", path.name)}


project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
first_unsupported = tuple(map(int, project["requires-python"].partition("<")[2].split(".")))
versions = {path: tuple(map(int, output(path, "-c", PROBE).split())) for path in candidates()}
newer = [path for path, at in versions.items() if sys.version_info[:2] < at[:2] < first_unsupported]
print(max(newer, key=versions.__getitem__, default=""))
