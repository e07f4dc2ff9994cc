"""A short study through every dependency. CI also runs this on the lowest allowed versions."""

import subprocess
import sys

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mcsec
from mcsec.cli import main

CHANNELS = np.random.default_rng(0).normal(size=(50, 8)).view(complex)
STUDY = {"power_db": [0, 10], "channels_e": [1j, 0, 0, 0], "keep": 2}


@pytest.fixture
def expected(in_tmp):
    return mcsec.run(STUDY | {"channels_r": CHANNELS})


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["h"] = CHANNELS


def write_netcdf(path):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("draw", 50)
        file.createDimension("antenna", 4)
        for name, part in ("h_real", CHANNELS.real), ("h_imag", CHANNELS.imag):
            file.createVariable(name, "f8", ("draw", "antenna"))[:] = part


@pytest.mark.parametrize(("name", "write"), [("h.h5", write_hdf5), ("h.nc", write_netcdf)])
def test_channels_in_and_results_out(expected, name, write):
    write(name)
    study = STUDY | {"channels_r": name}
    mcsec.run(study | {"draws": 20}, output="r.nc")
    results = mcsec.run(study, output="r.nc")
    xr.testing.assert_allclose(results.rate_mean, expected.rate_mean, rtol=1e-12)
    xr.testing.assert_identical(mcsec.load("r.nc"), results)
    xr.testing.assert_equal(xr.load_dataset("r.nc", engine="netcdf4").cdf, results.cdf)


def test_the_commands(in_tmp, monkeypatch):
    for words in (
        "run --set power_db=[0,10] --set draws=1000 -o r.nc",
        "show r.nc",
        "plot r.nc rate -o r.pdf",
        "export r.nc -o r.mat",
        "export r.nc -o r.csv",
    ):
        monkeypatch.setattr(sys, "argv", ["mcsec", *words.split()])
        with pytest.raises(SystemExit, match=r"^0$"):
            main()
    assert len(list(in_tmp.glob("*.png"))) == 3
    assert set(pd.read_csv("r.csv").power_db) == {0, 10}


@pytest.mark.slow
def test_a_worker_and_h5py_imported_before_netcdf(in_tmp):
    script = """
import h5py, netCDF4, mcsec
mcsec.run({"power_db": [0, 10], "draws": 1000}, output="r.nc", workers=1)
with netCDF4.Dataset("r.nc", "a") as file:
    file.createVariable("mine", "f8", ("power_db",))[:] = 7
print(mcsec.load("r.nc").mine.values)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[7. 7.]\n", done.stderr
