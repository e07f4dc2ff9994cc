import itertools
import pickle
import zipfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs
from mcsec.errors import InputError, McsecWarning


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value, compression="gzip")


def save_netcdf(path, h, **options):
    names = [f"axis{axis}" for axis in range(h.ndim)]
    parts = xr.Dataset({"H_real": (names, h.real), "H_imag": (names, h.imag)})
    parts.to_netcdf(path, engine="netcdf4", **options)


def save_native_netcdf(path, h, **options):
    with netCDF4.Dataset(path, "w", auto_complex=True, **options) as file:
        names = [file.createDimension(f"axis{at}", size).name for at, size in enumerate(h.shape)]
        file.createVariable("H", np.complex128, names)[:] = h


def records(h, names):
    return np.rec.fromarrays([h.real, h.imag], names=names)


WRITERS = {
    "c.npy": np.save,
    "fortran.npy": lambda path, h: np.save(path, np.asfortranarray(h)),
    "big_endian.npy": lambda path, h: np.save(path, h.astype(">c16")),
    "a.npz": lambda path, h: np.savez_compressed(path, H=h),
    "pair.npz": lambda path, h: np.savez(path, H_real=h.real, H_imag=h.imag),
    "v5.mat": lambda path, h: scipy.io.savemat(path, {"H": h}),
    "v7.mat": lambda path, h: scipy.io.savemat(path, {"H": h}, do_compression=True),
    "v73.mat": None,
    "a.h5": lambda path, h: save_hdf5(path, H=h),
    "compound.h5": lambda path, h: save_hdf5(path, H=records(h, "Re,Im")),
    "group.h5": lambda path, h: save_hdf5(path, **{"run/H/re": h.real, "run/H/im": h.imag}),
    "hdf5.nc": lambda path, h: save_hdf5(path, H=h),
    "pair.nc": save_netcdf,
    "group.nc": lambda path, h: save_netcdf(path, h, group="run"),
    "classic.nc": lambda path, h: save_netcdf(path, h, format="NETCDF3_CLASSIC"),
    "offset.nc": lambda path, h: save_netcdf(path, h, format="NETCDF3_64BIT"),
    "compound.nc": save_native_netcdf,
    "cdf5.nc": lambda path, h: save_native_netcdf(path, h, format="NETCDF3_64BIT_DATA"),
}
INDEXES = {
    "": np.s_[...],
    "[:, :, 1]": np.s_[:, :, 1],
    "[::-2, 1:, ..., 1:99:2]": np.s_[::-2, 1:, ..., 1:99:2],
    "[-1, :, [2, 0, 2]]": np.s_[-1, :, [2, 0, 2]],
    "[:, 0, [1, 0], None]": np.s_[:, 0, [1, 0], None],
}


@pytest.fixture(params=WRITERS)
def saved(request, channels, save_v73):
    h = channels(5, 4, 3, 6)
    write = WRITERS[request.param] or (lambda path, h: save_v73(path, {"H": h}))
    write(request.param, h)
    return request.param, h


def test_every_format_reads_as_numpy_indexes(saved, read, small_batches):
    name, h = saved
    # A reader sees only boxes, so each format takes the axes in turn, and .npy takes all of them.
    for (text, index), in_turn in zip(INDEXES.items(), itertools.cycle((0, 1, -1))):
        for axis in (0, 1, -1) if name.endswith(".npy") else (in_turn,):
            expected = np.moveaxis(h[index], axis, -1)
            assert_array_equal(read(name + text, axis), expected.reshape(-1, expected.shape[-1]))


def test_digest_is_the_same_in_every_format(saved):
    name, h = saved
    with (
        open_pairs(Path(name), name, antenna_axis=-1, missing="error") as from_file,
        open_pairs(h, h, antenna_axis=-1, missing="error") as from_array,
    ):
        assert from_file.digest == from_array.digest


@pytest.mark.parametrize("kept", [0, 5, 100, 1000, -4])
def test_truncated_file(saved, read, kept):
    path = Path(saved[0])
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"channels_r .{path.name}"):
        read(path)


def test_content_outranks_the_name(saved, read):
    name, h = saved
    assert_array_equal(read(Path(name).rename("channels.bin")), h.reshape(-1, 6))


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "pickle.npy"])
def test_pickles_are_refused(read, name):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", H=np.array([Trap()]))
    Path("pickle.npy").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match=r"pickle.*never loaded"):
        read(name)
    assert not Path("unpickled").exists()


def test_candidates_are_listed(read, channels):
    h = channels(7, 2)
    np.savez("a.npz", bob=h, eve=channels(9, 3))
    with pytest.raises(InputError, match=r"eve \(9, 3\), bob \(7, 2\).*a.npz:VARIABLE"):
        read("a.npz")
    with pytest.raises(InputError, match="Did you mean bob"):
        read("a.npz:bobb")
    assert_array_equal(read("a.npz:bob"), h)


def test_notes_and_constants_are_not_candidates(read, channels):
    h = channels(7, 2)
    np.savez("a.npz", H=h, carrier=2.4e9, note="indoor")
    assert_array_equal(read("a.npz"), h)


def test_files_that_are_not_one_array(read):
    with Path("twice.npy").open("wb") as file:
        np.save(file, np.ones(2))
        np.save(file, np.ones(2))
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        archive.writestr("workbook.xml", "")
    np.savez("parts.npz", H_real=np.ones((3, 2)), H_imag=np.ones((1, 2)))
    for name, message in {
        "twice.npy": "goes on after its first array",
        "a.xlsx": "zip archive",
        "parts.npz": "axes differ",
        "gone.npy": "doesn't exist",
    }.items():
        with pytest.raises(InputError, match=message):
            read(name)


def test_npy_overwritten_during_a_study(channels, small_batches):
    np.save("a.npy", channels(99, 2))
    with open_pairs("a.npy", "a.npy", antenna_axis=None, missing="error") as pairs:
        np.save("a.npy", channels(100, 2))
        with pytest.raises(InputError, match="changed while"):
            pairs.read(0, 1)


@pytest.mark.parametrize("fill", [None, -999])
def test_netcdf_fill_values_scaling_and_antenna_dimension(read, fill):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("antenna", 2)
        file.createDimension("time", 3)
        file.createVariable("time", "f8", "time")[:] = [0, 1, 2]
        variable = file.createVariable("H", "i2", ("antenna", "time"), fill_value=fill)
        variable.scale_factor = 0.5
        variable[:, :2] = [[0.5, 1], [1.5, 2]]
    with pytest.raises(InputError, match=r"index \[0, 2\] is NaN or missing"):
        read("a.nc", None)
    with pytest.warns(McsecWarning, match="1 of 3"):
        assert_array_equal(read("a.nc:H", None, "skip"), [[0.5, 1.5], [1, 2]])


def test_hdf5_links_and_groups(read, channels):
    h = channels(3, 2)
    with h5py.File("a.h5", "w") as file:
        file["run/H"] = h
        file["latest"] = h5py.SoftLink("/run/H")
    assert_array_equal(read("a.h5:/run/H"), h)
    assert_array_equal(read("a.h5:latest"), h)
    with pytest.raises(InputError, match=r"group.*run/H \(3, 2\)"):
        read("a.h5:run")


def test_unfinished_hdf5_warns(read):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("H", (10, 2), float, chunks=(2, 2))[:4] = 1
    with pytest.warns(McsecWarning, match="never written"):
        read("a.h5")
    assert_array_equal(read("a.h5[:4]"), np.ones((4, 2)))


def test_files_are_closed_after_success_and_failure(read):
    save_hdf5("a.h5", H=[[1.0, np.nan]])
    read("a.h5[:, :1]")
    with pytest.raises(InputError) as held:
        read("a.h5")
    save_hdf5("a.h5", H=[[1.0]])  # HDF5 refuses to write over a file that is open.
    assert "index [0, 1]" in str(held.value)
