"""Keeping compiled programs from one process to the next, in JAX's persistent cache.

JAX has one such cache for a whole process, and it is off by default. mcsec switches it on while it
works, with a folder of its own, and off again afterwards. A user who has chosen a folder, or has
disabled the cache, keeps that choice, and nothing in that folder is ever removed.
"""

import platform
import tempfile
import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from platformdirs import user_cache_path

_CHECKED = ".mcsec-checked"  # Lists the entries found whole, so that each is unpacked only once.
_ZSTANDARD_MARK = b"\x28\xb5\x2f\xfd"
_MOST_BYTES = 2**30

# Threads may each be in a run. The first to come changes the settings, and the last restores them.
_LOCK, _RESTORE = threading.Lock(), ExitStack()
_open_runs = 0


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
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    current = jax.config.values
    is_free = current["jax_compilation_cache_dir"] is None
    if not (is_free and current["jax_enable_compilation_cache"] and (folder := _own_folder())):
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
    # A home folder may be shared by machines whose processors differ.
    try:
        folder = user_cache_path("mcsec") / platform.node()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        remove_broken_entries(folder)
    except OSError:
        return None
    return folder


def remove_broken_entries(folder: Path) -> None:
    """Remove entries that were cut short, and the oldest once the folder holds over 1 GiB.

    A kill or a full disk can leave half an entry, and JAX never replaces one.
    """
    record, checked, whole, entries = folder / _CHECKED, set(), set(), {}
    with suppress(OSError, ValueError):
        checked = set(record.read_text(encoding="utf-8").splitlines())
    for entry in folder.glob("*-cache"):
        with suppress(OSError):  # Another process may be tidying too.
            entries[entry] = entry.stat()
    room = _MOST_BYTES
    for entry, status in sorted(entries.items(), key=lambda item: -item[1].st_mtime_ns):
        line, room = f"{entry.name} {status.st_size} {status.st_mtime_ns}", room - status.st_size
        with suppress(OSError):
            if room >= 0 and (line in checked or _unpacks(entry.read_bytes())):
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
