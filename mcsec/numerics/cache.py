"""The folder that keeps compiled programs from one process to the next.

A study's own programs are in a `Store`. Whatever else is compiled meanwhile, as when a user's
function makes an array, goes to JAX's persistent cache. JAX has one such cache for a whole process,
and it is off by default. mcsec switches it on while it works, and off again afterwards.

A user who has chosen a folder for JAX's cache, or has disabled it, keeps that choice. Both kinds of
entry are machine code, so they belong in a folder that only its user can write.
"""

import hashlib
import os
import platform
import stat
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from platformdirs import user_cache_path

_CHECKED = ".mcsec-checked"  # Lists the entries found whole, so that each is unpacked only once.
_ZSTANDARD_MARK = b"\x28\xb5\x2f\xfd"
_MOST_BYTES = 2**29  # In the store, and again in JAX's cache.
_USER = os.getuid() if hasattr(os, "getuid") else None  # On Windows a profile is private.

# Threads may each be in a run. The first to come changes the settings, and the last restores them.
_LOCK, _RESTORE = threading.Lock(), ExitStack()
_open_runs = 0


class Store:
    """Entries of bytes by key. One that is damaged, or that others could write, is not there."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._room = folder, 0

    @staticmethod
    def current() -> "Store | None":
        """Return the store that JAX's settings ask for, or None if there is to be none."""
        import jax

        if not jax.config.values["jax_enable_compilation_cache"]:
            return None
        chosen = str(jax.config.values["jax_compilation_cache_dir"] or "")
        return _store_in(Path(chosen).absolute() if chosen and "://" not in chosen else _home())

    def read(self, key: str) -> bytes | None:
        path = self._folder / key
        try:
            with path.open("rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                check, content = file.read(32), file.read()
        except OSError:
            return None
        with suppress(OSError):
            os.utime(path)  # What is in use is the last to go.
        return content if check == _checksum(key, content) else None

    def write(self, key: str, content: bytes) -> None:
        """Write an entry whole or not at all, whatever other processes are doing."""
        with suppress(OSError), ExitStack() as stack:
            _make_private(self._folder)
            self._room -= len(content)
            if self._room < 0:
                self._trim(len(content))
            handle, draft = tempfile.mkstemp(dir=self._folder)
            stack.callback(Path(draft).unlink, missing_ok=True)
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(key, content) + content)
            Path(draft).replace(self._folder / key)

    def _trim(self, coming: int) -> None:
        """Remove the entries used longest ago, and leave room for a while."""
        self._room = _MOST_BYTES // 16
        _remove_oldest(self._folder.iterdir(), _MOST_BYTES - self._room - coming)


@cache
def _store_in(folder: Path) -> Store:
    # The folder may be a whole group's.
    return Store(folder / f"mcsec-programs-{_USER or 0}")


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return _USER is None or (status.st_uid == _USER and not is_shared)


def _make_private(folder: Path) -> None:
    folder.mkdir(0o700, parents=True, exist_ok=True)
    if not _is_private(folder.stat()):
        folder.chmod(0o700)
    if not _is_private(folder.stat()):
        raise PermissionError(f"Others can write to {folder}.")


def _remove_oldest(paths: Iterable[Path], room: int) -> dict[Path, os.stat_result]:
    """Remove files until the rest fit in so many bytes, and return the rest."""
    entries = {}
    for path in paths:
        with suppress(OSError):  # Another process may be tidying too.
            entries[path] = path.stat()
    for path, status in sorted(entries.items(), key=lambda item: -item[1].st_mtime_ns):
        room -= status.st_size
        if room < 0:
            del entries[path]
            with suppress(OSError):
                path.unlink()
    return entries


def _home() -> Path:
    # A home folder may be shared by machines whose processors differ.
    return user_cache_path("mcsec") / platform.node()


@contextmanager
def kept_compilations() -> Iterator[None]:
    """Store whatever JAX compiles meanwhile, and load what an earlier process stored."""
    global _open_runs
    with _LOCK:
        if not _open_runs:
            _switch_on()
        _open_runs += 1
    try:
        yield
    finally:
        with _LOCK:
            _open_runs -= 1
            if not _open_runs:
                _RESTORE.close()


def _switch_on() -> None:
    import jax

    from mcsec.numerics.experimental import cache_reset

    current, reset_cache = jax.config.values, cache_reset()
    is_free = (
        current["jax_compilation_cache_dir"] is None and current["jax_enable_compilation_cache"]
    )
    if not (is_free and reset_cache and (folder := _own_folder())):
        return
    _RESTORE.callback(reset_cache)  # JAX reads the folder's name only once, until it is reset.
    for name, value in (
        ("jax_compilation_cache_dir", str(folder)),
        ("jax_persistent_cache_min_compile_time_secs", 0.0),
    ):
        _RESTORE.callback(jax.config.update, name, current[name])
        jax.config.update(name, value)
    reset_cache()


@cache
def _own_folder() -> Path | None:
    """Make and tidy mcsec's folder, once in a process. Return None if it can't be written."""
    try:
        folder = _home()
        _make_private(folder)
        tempfile.TemporaryFile(dir=folder).close()
        remove_broken_entries(folder)
    except OSError:
        return None
    return folder


def remove_broken_entries(folder: Path) -> None:
    """Remove entries that were cut short, and the oldest once the folder holds too much.

    A kill or a full disk can leave half an entry, and JAX never replaces one.
    """
    record, checked, whole = folder / _CHECKED, set(), set()
    with suppress(OSError, ValueError):
        checked = set(record.read_text(encoding="utf-8").splitlines())
    for entry, status in _remove_oldest(folder.glob("*-cache"), _MOST_BYTES).items():
        line = f"{entry.name} {status.st_size} {status.st_mtime_ns}"
        with suppress(OSError):
            if line in checked or _unpacks(entry.read_bytes()):
                whole.add(line)
            else:
                entry.unlink()
    if whole != checked:
        record.write_text("\n".join(whole), encoding="utf-8")


def _unpacks(content: bytes) -> bool:
    """Check that an entry is whole. JAX packs with Zstandard if it can, and else with zlib."""
    if not content.startswith(_ZSTANDARD_MARK):
        with suppress(zlib.error):
            return bool(zlib.decompress(content))
        return False
    for name in ("compression.zstd", "zstandard"):
        with suppress(ImportError):
            zstandard = import_module(name)
            with suppress(zstandard.ZstdError):
                return bool(zstandard.decompress(content))
            return False
    return False  # JAX can't read it here either.
