"""Writing files so that a reader, a crash or a full disk never meets half of one.

A file is written beside its place, under a hidden name that ends in `.partial`, and then renamed.
A run also holds a lock on its output, so that two runs never take turns at replacing it.
"""

import errno
import glob
import os
import platform
import shutil
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mcsec.errors import InputError

# Windows and SMB refuse to replace a file while any program reads it, even a virus scanner.
_REPLACE_WAITS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 2.0)
_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}
_ABANDONED_SECONDS = 3600
_BEAT_SECONDS = 0.5
_DEAD_SECONDS = 4.0


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content)
    # Nothing locks a figure or an export, so only its age shows that a partial file is abandoned.
    for leftover in _partial_files(path.resolve()):
        with suppress(OSError):
            if time.time() - leftover.stat().st_mtime > _ABANDONED_SECONDS:
                leftover.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a file beside `path` to write, which then takes its place."""
    path = path.resolve()
    partial = _partial_path(path)
    try:
        yield partial
        with partial.open("r+b") as file:
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in _UNSUPPORTED:
                    raise
        with suppress(OSError):  # SMB shares and WSL refuse chmod.
            shutil.copymode(path, partial)
        _replace(partial, path)
    finally:
        _remove(partial)


def _replace(partial: Path, path: Path) -> None:
    for seconds in (*_REPLACE_WAITS, None):
        try:
            partial.replace(path)
            return
        except OSError as error:
            if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:
                raise
            if seconds is None:
                cause = f"{error.strerror} (another program may have it open)"
                raise OSError(error.errno, cause, str(path)) from None
            time.sleep(seconds)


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
    """Hold `path` against other runs, for as long as this process lives."""
    check_writable(path)
    target = path.resolve()
    lock = target.with_name(f".{target.name}.lock")
    with ExitStack() as stack:
        try:
            is_ours = (_lock if _has_locks(target) else _heartbeat)(lock, stack)
        except OSError:
            pass  # Another user's lock file, say. Renaming still keeps the result whole.
        else:
            if not is_ours:
                raise InputError(
                    f"Another run is writing {path}, and holds {lock}. "
                    "Wait for it, or choose another output."
                )
            for written in target, recount_path(target):
                for leftover in _partial_files(written):
                    _remove(leftover)
        yield


def recount_path(path: Path) -> Path:
    """Name the checkpoint of a run that counts the draws of `path` again."""
    path = path.resolve()
    return path.with_name(f".{path.name}.recount")


def _has_locks(path: Path) -> bool:
    """Try a lock. Where there are none, filelock may use a file that outlives a killed run."""
    if sys.platform == "win32":
        return True
    import fcntl

    probe = _partial_path(path)
    try:
        with probe.open("xb") as file:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    finally:
        probe.unlink(missing_ok=True)
    return True


def _lock(path: Path, stack: ExitStack) -> bool:
    """Take the system's lock until `stack` closes. Return False if another run holds it."""
    from filelock import FileLock, Timeout

    try:
        stack.enter_context(FileLock(path, blocking=False))
    except Timeout:
        return False
    stack.callback(_remove, path)
    return True


def _heartbeat(path: Path, stack: ExitStack) -> bool:
    """Do as `_lock` does where the file system has no locks, by rewriting a file all the time.

    Another run watches the file for a few seconds. So a killed run blocks nobody, and no clocks
    need agree.
    """
    first, deadline = _content(path), time.monotonic() + _DEAD_SECONDS
    while first is not None and time.monotonic() < deadline:
        time.sleep(_BEAT_SECONDS / 2)
        if (now := _content(path)) is None:
            break
        if now != first:
            return False
    stop = threading.Event()

    def beat() -> None:
        with suppress(OSError):  # A full disk is for the save to report.
            path.write_text(f"{platform.node()} {uuid.uuid4().hex}\n", encoding="utf-8")

    def keep_beating() -> None:
        while not stop.wait(_BEAT_SECONDS):
            beat()

    _remove(path)  # The dead run may have been another user's.
    beat()
    thread = threading.Thread(target=keep_beating, name="mcsec-lock", daemon=True)
    thread.start()
    stack.callback(_remove, path)
    stack.callback(thread.join)
    stack.callback(stop.set)
    return True


def _content(path: Path) -> bytes | None:
    """Read a file, which makes NFS ask the server. A modification time may come from a cache."""
    try:
        return path.read_bytes()
    except OSError:
        return None


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


def _partial_files(path: Path) -> Iterator[Path]:
    return path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial")
