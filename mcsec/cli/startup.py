"""Settings that shorten the wait, which only a program that owns its process may make."""

import atexit
import gc
import os
import platform
import sys
import tempfile
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

from platformdirs import user_cache_path


def start_quickly(uses_dask: bool = False) -> None:
    if "jax" in sys.modules:
        return  # Another program called us, and the settings are its own.
    _keep_compilations()
    # Imports and tracing make many objects and little garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    if not uses_dask:
        sys.meta_path[:] = [_WithoutDask if x is PathFinder else x for x in sys.meta_path]


class _WithoutDask(PathFinder):
    """Where Dask is installed, older xarray spends over a second importing it, for nothing."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return (
            None
            if fullname in ("dask", "distributed")
            else super().find_spec(fullname, path, target)
        )


def _keep_compilations() -> None:
    """Local workers inherit the setting, and the user's own wins."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        # A home folder may be shared by machines whose processors differ.
        folder = user_cache_path("mcsec") / platform.node()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
