import json

import numpy as np
import pytest
import xarray as xr

import mcsec
from tests.checks import PUBLIC_CHANNELS, assert_same_numbers, needs_public_channels
from tests.oracles import normal_channels

H_R, H_E = normal_channels(np.random.default_rng(1), 2, 300, 4)


@needs_public_channels
@pytest.mark.parametrize(
    ("h_r", "h_e", "axis"),
    [
        ("intel5300_r.npy", "intel5300_e.npy", None),
        ("intel5300.mat:csi_scaled[:, :, 0, :]", "intel5300.mat:csi_scaled[:, :, 1, :]", 1),
    ],
)
def test_measured_channels(h_r, h_e, axis):
    files = {"channels_r": f"{PUBLIC_CHANNELS}/{h_r}", "channels_e": f"{PUBLIC_CHANNELS}/{h_e}"}
    results = mcsec.run(
        files | {"antenna_axis": axis, "eps": 1, "power_db": [-20, -10, 0], "target_rate": [1, 2]}
    )
    np.testing.assert_allclose(
        results.rate_mean, [1.5264565917, 3.8693735001, 6.2181526204], atol=1e-10, rtol=0
    )
    assert (results.outage * 780).round().values.tolist() == [[102, 658], [0, 27], [0, 0]]


def test_gains_apply_and_zero_channels_are_solved():
    h_r, h_e = H_R.copy(), H_E.copy()
    h_r[0], h_e[1] = 0, 0
    keys = {"gain_r_db": 20, "gain_e_db": -20, "power_db": 3, "keep": 300}
    results = mcsec.run(keys | {"channels_r": h_r, "channels_e": h_e})
    solved = mcsec.solve(10 * h_r, h_e / 10, eps_r=0.05, eps_e=0.05, power_db=3)
    np.testing.assert_allclose(results.sample_rate, solved.rate, rtol=1e-12)
    np.testing.assert_allclose(results.beamformer, solved.beamformer, atol=1e-7)
    np.testing.assert_allclose(results.h_r, 10 * h_r)
    assert "k_factor_r" not in results.coords


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 1e-5)])
@pytest.mark.parametrize("size", [1e-5, 1e-40])
def test_physical_units(dtype, tolerance, size):
    keys = {"channels_r": size * H_R, "channels_e": size * H_E, "eps": 0.05 * size, "dtype": dtype}
    results = mcsec.run(keys | {"power_db": 30, "noise_db": 10 + 20 * np.log10(size), "keep": 300})
    solved = mcsec.solve(H_R, H_E, eps_r=0.05, eps_e=0.05, power_db=20)
    np.testing.assert_allclose(results.sample_rate, solved.rate, rtol=tolerance)


def test_missing_pairs_are_refused_or_skipped():
    broken = H_E.copy()
    broken[123, 2] = np.nan
    keys = {"channels_r": H_R, "channels_e": broken}
    with pytest.raises(mcsec.InputError, match=r"123, 2"):
        mcsec.run(keys)
    with pytest.warns(mcsec.McsecWarning, match="1 of 300"):
        skipped = mcsec.run(keys | {"missing": "skip"})
    assert skipped.skipped_pairs == 1
    assert_same_numbers(
        skipped, mcsec.run({name: np.delete(h, 123, axis=0) for name, h in keys.items()})
    )


def test_paths_are_relative_to_the_study_and_the_stored_study_runs_anywhere(in_tmp):
    folder = in_tmp / "données [1]"
    folder.mkdir()
    dimensions = ("antenna", "time")
    parts = {
        f"{name}_{part}": (dimensions, getattr(h.T, part))
        for name, h in (("r", H_R), ("e", H_E))
        for part in ("real", "imag")
    }
    xr.Dataset(parts).to_netcdf(folder / "h.nc")
    (folder / "s.toml").write_text('channels_r = "h.nc:r"\nchannels_e = "h.nc:e"')
    results, from_arrays = (
        mcsec.run(folder / "s.toml"),
        mcsec.run({"channels_r": H_R, "channels_e": H_E}),
    )
    assert results.channels_digest == from_arrays.channels_digest
    assert_same_numbers(mcsec.run(json.loads(results.study)), from_arrays)
    with pytest.raises(mcsec.InputError, match="was an array"):
        mcsec.run(json.loads(from_arrays.study))


def test_more_pairs_than_one_buffer_holds():
    h_r, h_e = normal_channels(np.random.default_rng(2), 2, 150_000, 4)
    results = mcsec.run(
        {"channels_r": h_r, "channels_e": h_e, "eps": 0, "power_db": 0}, chunk=10**6
    )
    rates = mcsec.solve(h_r, h_e, power=1, method="bracket").rate
    assert results.rate_mean == pytest.approx(rates.mean(), rel=1e-13)
    np.testing.assert_array_equal(results.outage, (rates[:, None] <= [0.5, 1, 2]).mean(axis=0))
