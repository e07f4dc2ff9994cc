"""An earlier mcsec to compare with, in processes of its own."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.checks import ROOT

RELEASE = "daaa3d1"
_SERVER = """
import json, sys, mcsec
for line in sys.stdin:
    mcsec.run(json.loads(line), progress=False)
    print(flush=True)
"""


def release_argument(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--release", default=RELEASE, help="a git revision, or a checkout's folder")
    return parser.parse_args().release


@contextmanager
def checked_out(release):
    """The folder of that release, or None where it can't be had."""
    if (Path(release) / "mcsec").is_dir():
        yield Path(release).resolve()
        return
    try:
        command = ["git", "archive", release, "mcsec", "configs", "examples"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print(f"The release is skipped: {release} is neither a checkout nor a git revision.\n")
        yield None
        return
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def environment_for(folder):
    return os.environ | {"PYTHONPATH": str(folder)}


@contextmanager
def study_runner(folder, python=sys.executable):
    """A function that runs a study by the mcsec in `folder`, which keeps its compilations."""
    with subprocess.Popen(
        [python, "-c", _SERVER],
        cwd=folder,
        env=environment_for(folder),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def run(study):
            print(json.dumps(study), file=process.stdin, flush=True)
            if not process.stdout.readline():
                raise RuntimeError(f"The mcsec in {folder} stopped on {study}.")

        yield run
