"""A small study waits for no code that it doesn't run."""

import subprocess
import sys

import pytest

UNUSED = """
    h5py netCDF4 rich mcsec.channels.function mcsec.channels.own mcsec.channels.rician
    mcsec.engine.rare mcsec.files.formats mcsec.functions.tracing mcsec.schemes.joint
    mcsec.schemes.own mcsec.study.trial
"""


@pytest.mark.slow
def test_the_default_study_loads_no_readers_and_no_tracer():
    code = "import sys, mcsec; mcsec.run({'draws': 100}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "mcsec.channels.rayleigh" in loaded
    assert set(loaded).isdisjoint(UNUSED.split())
