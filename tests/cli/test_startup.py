import os
import subprocess
import sys
import zlib

import pytest

from mcsec.numerics import cache

COMPILE = """
import jax, numpy
from mcsec.numerics.cache import kept_compilations

def before(x): return x + 1
def during(x): return x + 2
def after(x): return x + 3

settings, one = dict(jax.config.values), numpy.int32(1)
jax.jit(before)(one)
with kept_compilations():
    with kept_compilations():
        pass
    print(jax.jit(during)(one))
jax.jit(after)(one)
assert jax.config.values == settings
"""
OPEN_SEVERAL = """
from mcsec.cli.startup import start_quickly
start_quickly()
import xarray as xr
xr.Dataset({"a": ("x", [1.0])}).to_netcdf("a.nc")
print(xr.open_mfdataset(["a.nc"]).a.values)
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")


def python(*words, home, **variables):
    """Run Python with `home` as the user's cache folder, and return what it prints."""
    environment = {name: x for name, x in os.environ.items() if "_CACHE_" not in name}
    environment |= {"XDG_CACHE_HOME": str(home), **variables}
    done = subprocess.run([sys.executable, *words], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.mark.slow
def test_a_file_of_functions_can_use_dask_through_xarray(in_tmp):
    assert python("-c", OPEN_SEVERAL, home=in_tmp) == "[1.]"


@pytest.mark.slow
@on_linux
def test_only_our_own_work_is_kept_and_a_truncated_entry_is_compiled_again(tmp_path):
    assert python("-c", COMPILE, home=tmp_path) == "3"
    (entry,) = tmp_path.rglob("*-cache")
    assert "during" in entry.name
    half = entry.stat().st_size // 2
    os.truncate(entry, half)
    assert python("-c", COMPILE, home=tmp_path) == "3"
    assert entry.stat().st_size > half


@on_linux
@pytest.mark.slow
def test_a_script_compiles_a_study_only_once(in_tmp):
    script = "import mcsec; print(mcsec.run({'draws': 100, 'power_db': 0}).rate_mean.item())"

    def run():
        printed = python("-c", script, home=in_tmp)
        return printed, {entry: entry.stat().st_ino for entry in in_tmp.rglob("mcsec-programs*/*")}

    first = run()
    assert first[1]
    assert run() == first


@pytest.mark.slow
def test_nothing_is_removed_from_a_folder_that_the_user_chose(in_tmp):
    (in_tmp / "jit_theirs-cache").write_bytes(b"another program's format")
    words = ["-m", "mcsec", "run", "--set", "draws=10", "--quiet", "--no-plots"]
    python(*words, home=in_tmp / "home", JAX_COMPILATION_CACHE_DIR=str(in_tmp))
    assert (in_tmp / "jit_theirs-cache").exists()
    assert list(in_tmp.glob("mcsec-programs-*/*"))
    assert not (in_tmp / "home").exists()


def test_only_broken_entries_go_and_each_is_unpacked_once(tmp_path, monkeypatch):
    whole = zlib.compress(bytes(range(256)))
    files = {"a-cache": whole, "b-cache": whole[:-1], "c-cache": b"", "d-cache": bytes(99)}
    for name, content in (files | {"notes": b""}).items():
        (tmp_path / name).write_bytes(content)
    cache.remove_broken_entries(tmp_path)
    monkeypatch.setattr(cache, "_unpacks", lambda content: False)
    cache.remove_broken_entries(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"a-cache", "notes"}


def test_the_oldest_entries_make_room(tmp_path, monkeypatch):
    whole = zlib.compress(bytes(range(256)))
    for age, name in enumerate("bca"):
        (tmp_path / f"{name}-cache").write_bytes(whole)
        os.utime(tmp_path / f"{name}-cache", (0, 100 - age))
    monkeypatch.setattr(cache, "_MOST_BYTES", 2 * len(whole))
    cache.remove_broken_entries(tmp_path)
    assert {path.name for path in tmp_path.glob("*-cache")} == {"b-cache", "c-cache"}
