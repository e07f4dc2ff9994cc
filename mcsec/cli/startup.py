"""Settings that shorten the wait, which only a program that owns its process may make."""

import atexit
import gc
import os
import sys
import warnings


def start_quickly() -> None:
    if "jax" in sys.modules:
        return  # Another program called us, and the settings are its own.
    # This is for a cache folder that the user chose. By default JAX stores only slow compilations.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    # An entry that can't be written or read is only compiled again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    # Imports and tracing make many objects and little garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def start_without_dask() -> None:
    """Start a command that only reads results, and so runs none of the user's code.

    xarray imports all of `dask.array` with its first variable, unless Dask seems to be absent.
    """
    if "xarray" not in sys.modules:
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
    start_quickly()
