"""A good file that can't be read is never called damaged."""

import errno
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs
from mcsec.errors import InputError

SAMPLES = np.exp(0.3j * np.arange(999)).astype(np.complex64).tobytes()


def cause(read, name):
    with pytest.raises(InputError) as caught:
        read(name)
    assert "damaged" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        *((f"a.{end}", SAMPLES, "raw samples") for end in ("bin", "cf32", "npy", "mat", "h5")),
        ("a.sigmf-data", SAMPLES, "SigMF"),
        ("a.json", b'{"global": {"core:datatype": "cf32_le"}}', "SigMF"),
        ("a.json", b'{"h": [1, 2]}', "JSON"),
        ("a.dat", b"\x01\x89\xbb" + SAMPLES, "Intel 5300"),
        ("a.pcap", b"\xd4\xc3\xb2\xa1" + SAMPLES, "packet capture"),
        ("a.csv", b'type,rssi,data\nCSI_DATA,-40,"[1,2,3,4]"\n', "ESP32"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + SAMPLES, "Save it as .xlsx"),
        ("a.mat", b"Octave-1-L\0", "save -v7"),
        ("a.mat", b"\n<!DOCTYPE html>", "web page"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats(read, name, content, message):
    Path(name).write_bytes(content)
    assert message in cause(read, name)


def test_tensors_and_sparse_matrices(read):
    with zipfile.ZipFile("a.pt", "w") as archive:
        archive.writestr("a/data.pkl", "")
    assert "torch.save" in cause(read, "a.pt")
    scipy.sparse.save_npz("a.npz", scipy.sparse.eye_array(3, format="csr"))
    assert "sparse" in cause(read, "a.npz")
    assert "sparse" in cause(read, scipy.sparse.eye_array(3))


def test_a_broken_library_takes_the_blame(read, monkeypatch):
    def fail(*arguments, **options):
        raise OSError("HDF error")

    dataset = xr.Dataset({"H": ("antenna", [1.0, 2.0])})
    dataset.to_netcdf("a.nc")
    dataset.to_netcdf("classic.nc", format="NETCDF3_CLASSIC")
    with h5py.File("a.h5", "w") as file:
        file["H"] = [1j, 2]
    monkeypatch.setattr("netCDF4.Dataset", fail)
    for name in ("a.nc", "classic.nc"):
        assert "netCDF4 doesn't work in this environment" in cause(read, name)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "h5py doesn't work in this environment" in cause(read, "a.h5")


def test_hdf5_dimension_labels(read, channels):
    h = channels(2, 5)
    with h5py.File("a.h5", "w") as file:
        file["H"], file["time"] = h, np.arange(5)
        file["time"].make_scale()
        file["H"].dims[0].label = "antenna"
    assert_array_equal(read("a.h5", None), h.T)


def test_hdf5_on_a_file_system_without_locks(read, monkeypatch):
    with h5py.File("a.h5", "w", userblock_size=1024) as file:
        file["H"] = [[1j, 2]]
    real = h5py.File

    def without_locks(*arguments, **options):
        if options.get("locking") is not False:
            raise OSError(errno.ENOLCK, "unable to lock file")
        return real(*arguments, **options)

    monkeypatch.setattr(h5py, "File", without_locks)
    assert_array_equal(read("a.h5"), [[1j, 2]])


def test_threads_read_netcdf_at_once(channels, small_batches):
    def digest(source):
        with open_pairs(source, source, antenna_axis=-1, missing="error") as pairs:
            return pairs.digest

    h = channels(50, 3)
    parts = {"H_real": (("draw", "antenna"), h.real), "H_imag": (("draw", "antenna"), h.imag)}
    for number in range(4):
        xr.Dataset(parts).to_netcdf(f"{number}.nc")
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(digest, [f"{number % 4}.nc" for number in range(24)])) == {digest(h)}
