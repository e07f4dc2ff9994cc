import gc
import os
import platform
import sys

import pytest
from jaxtyping import install_import_hook

# The shapes in their annotations are checked on every call. Users' runs pay nothing for that.
ARRAY_CODE = """
    numerics statistics solver fading steps judges schemes quantities pipeline engine.kernel
    engine.counting engine.rare channels.rayleigh channels.rician channels.function channels.given
"""
install_import_hook(
    [f"mcsec.{name}" for name in ARRAY_CODE.split()],
    "beartype.beartype(conf=beartype.BeartypeConf(is_pep484_tower=True))",
)


def pytest_configure(config):
    from mcsec.numerics.cache import remove_broken_entries

    # One compilation cache for all test processes, and never the user's own. It is kept for the
    # next run, since JAX names an entry by the whole program and its own version.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = config.rootpath / ".pytest_cache" / f"jax-{platform.node()}"
        folder.mkdir(parents=True, exist_ok=True)
        remove_broken_entries(folder)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    os.environ["JAX_NUMPY_RANK_PROMOTION"] = "raise"
    os.environ["JAX_NUMPY_DTYPE_PROMOTION"] = "strict"
    os.environ["MPLBACKEND"] = "Agg"
    # Most of the time is tracing, which makes many objects and little garbage.
    gc.set_threshold(200_000)
    os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each core has a test process.


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64(True):
        yield


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(in_tmp, monkeypatch, capsys):
    """Runs a command line, and gives its exit code, output and messages."""
    from mcsec.cli import main

    # Its settings are for a process of its own.
    monkeypatch.setattr(sys.modules["mcsec.cli.app"], "start_quickly", lambda: None)
    monkeypatch.setattr(sys.modules["mcsec.cli.app"], "start_without_dask", lambda: None)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["mcsec", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run
