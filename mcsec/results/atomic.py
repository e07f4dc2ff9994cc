"""Writing files so that a reader, a crash or a full disk never meets half of one."""

import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from mcsec.errors import InputError


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path`, then rename."""
    path = path.resolve()
    partial = _partial_path(path)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Make the folder, and refuse now a path that couldn't be written later."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file. Give another name.")
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _partial_path(path.resolve())
        probe.touch()
        probe.unlink()
    except OSError as error:
        cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"Can't write {path}: {cause}. Choose another place.") from None


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Hold `path` against other runs. The system lets go if this process is killed."""
    check_writable(path)
    target = path.resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another run is writing {path}. Wait for it, or choose another output."
        ) from None
    except (OSError, NotImplementedError):
        pass  # Some network mounts have no locks. Renaming still keeps the file whole.
    try:
        if lock.is_locked:
            for leftover in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.partial"):
                leftover.unlink(missing_ok=True)
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
        lock.release()


def _partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
