"""The command's compilation cache."""

import os
import platform
import tempfile

from platformdirs import user_cache_path


def keep_compilations() -> None:
    """Call before JAX is imported. Local workers inherit the setting, and the user's own wins."""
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
