"""The result file as other programs meet it: netCDF, xarray, h5py, Octave."""

import shutil
import subprocess
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

import mcsec
from mcsec.errors import BadResultError
from mcsec.results import netcdf
from mcsec.results.file import read_result, write_result
from tests.checks import assert_same_numbers

STUDY = {"scheme": ["robust", "perfect"], "power_db": [0, 10], "draws": 5000, "keep": 3}
TALLY = xr.Dataset({"count": ("entry", np.arange(0)), "draws": ("cell", [1, 2])})


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "r.nc"
    return path, mcsec.run(STUDY, output=path)


@pytest.fixture
def results(original):
    return original[1].copy()


@pytest.fixture
def path(original, tmp_path):
    return shutil.copy(original[0], tmp_path / "r.nc")


def test_netcdf_reads_what_was_written_whatever_its_names_and_types(path, results):
    odd = results.assign_coords(
        mix_real=[0.5, 1.0], mix_imag=2, label=("mix_real", ["é", 'a, "b"']), count=[1, 2, 3]
    ).assign(flag=("mix_real", [True, False]), lone_real=1.5, bare=("axis", np.float32([1, 2])))
    odd.attrs |= {"long": "σ" * 50_000, "empty": "", "several": ["a", "bc"]}
    write_result(path, odd, TALLY)
    loaded, tally = read_result(path, with_tally=True)
    xr.testing.assert_identical(loaded, odd)
    xr.testing.assert_identical(tally, TALLY)
    assert {k: v.dtype for k, v in loaded.variables.items()} == {
        k: v.dtype for k, v in odd.variables.items()
    }
    plain = xr.load_dataset(path, engine="netcdf4")
    real = [name for name in odd if odd[name].dtype.kind != "c"]
    xr.testing.assert_equal(plain[real], odd[real])
    assert plain.attrs == odd.attrs
    xr.testing.assert_identical(xr.load_dataset(path, engine="netcdf4", group="tally"), TALLY)
    with h5py.File(path) as file:
        assert h5py.h5ds.is_attached(file["cdf"].id, file["rate"].id, 2)


def test_text_attributes_have_no_nul(path, results):
    write_result(path, results.assign_attrs(note="Zürich", empty=""), TALLY)
    with h5py.File(path) as file:
        assert file.attrs.get_id("note").get_storage_size() == len("Zürich".encode())
        assert file.attrs.get_id("empty").shape is None


def test_an_appended_file_loads(path, results):
    added = xr.Dataset(
        {
            "doubled_real": 2 * results.rate_mean,
            "note": ("when", ["first", "second"]),
            "good": results.rate_mean > 1,
        },
        {"when": np.array(["2020-01-01", "2020-01-02"], "M8[ns]")},
    )
    added.to_netcdf(path, mode="a", engine="netcdf4")
    with netCDF4.Dataset(path, "a") as file:
        file.comment = "mine"
        file.createDimension("step", None)
        file.createVariable("longer", "f8", ("step",))[:3] = 1
        file.createVariable("shorter", "f8", ("step",), fill_value=np.nan)[:1] = 2
    with h5py.File(path, "a") as file:
        file["plain"] = np.eye(2)
    loaded = mcsec.load(path)
    xr.testing.assert_equal(loaded[list(results)], results)
    xr.testing.assert_equal(loaded[list(added)], added)
    np.testing.assert_array_equal(loaded.shorter, [2, np.nan, np.nan])
    np.testing.assert_array_equal(loaded.plain, np.eye(2))
    assert loaded.comment == "mine"


@pytest.mark.filterwarnings("ignore::mcsec.McsecWarning")
def test_a_run_goes_on_from_an_appended_file(path):
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("mine", "f8", ("power_db",))[:] = 1
        file["mine"].units = "days since we began"
    more = STUDY | {"draws": 6000}
    assert_same_numbers(mcsec.run(more, output=path), mcsec.run(more))


def test_kept_draws_are_never_copied_and_can_be_left_unread(path, results, monkeypatch):
    monkeypatch.setattr(netcdf, "_CHUNK_BYTES", 2**18)
    kept = np.random.default_rng(0).normal(size=(2, 100_003, 10)).view(complex)
    large = results.drop_dims(["draw", "antenna"]).assign(h_r=(("scheme", "draw", "antenna"), kept))

    def peak(work):
        tracemalloc.start()
        try:
            return work(), tracemalloc.get_traced_memory()[1] / kept.nbytes
        finally:
            tracemalloc.stop()

    assert peak(lambda: write_result(path, large, TALLY))[1] < 0.1
    whole, memory = peak(lambda: mcsec.load(path))
    assert memory < 1.2
    xr.testing.assert_identical(whole, large)
    light, memory = peak(lambda: read_result(path, with_kept=False)[0])
    assert memory < 0.1
    xr.testing.assert_identical(light, large.drop_dims("draw"))


def test_a_flipped_bit_never_gives_another_number(path):
    content, whole = path.read_bytes(), read_result(path, with_tally=True)
    with h5py.File(path) as file:
        names = ("cdf", "rate", "h_r_imag", "tally/rate.count")
        places = [file[name].id.get_chunk_info(0).byte_offset + 5 for name in names]
    for place in [*places, content.index(b"threefry"), 20]:
        spoiled = bytearray(content)
        spoiled[place] ^= 4
        path.write_bytes(spoiled)
        with pytest.raises(BadResultError, match="damaged"):
            read_result(path, with_tally=True)
    path.write_bytes(content)
    xr.testing.assert_identical(mcsec.load(path), whole[0])


def test_a_zeroed_heap_is_damage_and_no_endless_loop(path):
    content = bytearray(path.read_bytes())
    first_object = content.index(b"GCOL") + 16
    content[first_object : first_object + 16] = bytes(16)
    path.write_bytes(content)
    with pytest.raises(BadResultError, match="damaged"):
        mcsec.load(path)


@pytest.mark.slow
def test_threads_each_save_and_load_their_own(tmp_path, results):
    def work(number):
        path = tmp_path / f"{number}.nc"
        return mcsec.run(STUDY, output=path), mcsec.load(path)

    with ThreadPoolExecutor(6) as pool:
        for returned, loaded in pool.map(work, range(12)):
            xr.testing.assert_identical(loaded, returned)
            xr.testing.assert_equal(loaded, results)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_octave_reads_the_numbers_and_the_names(path, results):
    script = """
        try, pkg load netcdf; catch, exit(77); end
        schemes = jsondecode(ncreadatt('r.nc', 'scheme', 'names'));
        rate = ncread('r.nc', 'rate_mean');
        study = jsondecode(ncreadatt('r.nc', '/', 'study'));
        assert(strcmp(ncreadatt('r.nc', 'power_db', 'units'), 'dB'));
        printf('%s %.17g %d', schemes{2}, rate(1, 2), study.draws);
    """
    done = subprocess.run(
        ["octave-cli", "-qfH", "--eval", script], cwd=path.parent, capture_output=True, text=True
    )
    if done.returncode == 77:
        pytest.skip("Octave's netcdf package is not installed")
    expected = float(results.rate_mean[1, 0])
    assert done.stdout == f"perfect {expected:.17g} 5000", done.stderr
