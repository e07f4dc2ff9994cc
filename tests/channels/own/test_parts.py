"""Complex numbers in two parts: the names decide which is which, and polar ones are refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs, read_vector
from mcsec.errors import InputError, McsecWarning
from tests.files.fixtures import SAMPLES

H = np.random.default_rng(7).normal(size=(6, 4)).view(complex)
CONVERSION = r"np\.save.*magnitude \* np\.exp\(1j \* phase\)"


@pytest.mark.parametrize(
    ("real", "imag"), [("real", "imag"), ("Re", "Im"), ("r", "i"), ("I", "Q"), ("1", "2")]
)
def test_matches_are_the_parts_that_they_are_named(read, real, imag):
    for name, part in ((real, H.real), (imag, H.imag)):
        Path(name).mkdir()
        np.save(f"{name}/h.npy", part)
        np.save(f"h_{name}.npy", part)
    np.savez("a.npz", **{f"H_{real}": H.real, f"H_{imag}": H.imag})
    for source in ("h_*.npy", "*.npy", "*/h.npy", "a.npz:H_*"):
        assert_array_equal(read(source, complex_axis=0), H)
    if not real.isdigit():
        assert_array_equal(read("h_*.npy[::-1]", complex_axis=0), H)


@pytest.mark.parametrize("name", ["{part}{draw}", "run{draw}_{part}"])
@pytest.mark.parametrize("layout", [None, "halves"])
def test_parts_for_each_draw(read, name, layout):
    for draw, h in enumerate(H):
        for part in ("real", "imag"):
            np.save(name.format(part=part, draw=4 * draw), getattr(h, part))
    assert_array_equal(read("*.npy", complex_axis=0, complex_layout=layout), H)
    with pytest.raises(InputError, match="axis 0 holds the parts"):
        read("*.npy", complex_axis=-1)
    Path(name.format(part="imag", draw=4) + ".npy").unlink()
    with pytest.raises(InputError, match="6 real parts and 5 imaginary"):
        read("*.npy", complex_axis=0)
    Path(name.format(part="real", draw=12) + ".npy").unlink()
    with pytest.raises(InputError, match="don't pair up"):
        read("*.npy", complex_axis=0)


def test_parts_with_unknown_names_warn(read):
    np.save("h_a", H.real)
    np.save("h_b", H.imag)
    with pytest.warns(McsecWarning, match="'a' was taken for the real part"):
        read("h_*.npy", complex_axis=0)
    assert_array_equal(read("h_*.npy", complex_axis=0, complex_layout="pairs"), H)


@pytest.mark.parametrize("dimension", ["part", "complex"])
@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_coordinate_names_the_parts(read, dimension, version):
    values, dims = np.stack([H.imag, H.real], -1), ("draw", "antenna", dimension)
    parts = xr.DataArray(values, {dimension: ["imag", "real"]}, dims, "H")
    parts.to_netcdf("a.nc", format=version)
    assert_array_equal(read(parts, complex_axis=-1), H)
    assert_array_equal(read("a.nc", complex_axis=-1 if dimension == "part" else None), H)
    parts.assign_coords({dimension: ["abs", "arg"]}).to_netcdf("polar.nc", format=version)
    with pytest.raises(InputError, match=CONVERSION):
        read("polar.nc", complex_axis=-1)


def test_the_columns_of_a_frame_name_the_parts(read):
    frame = pd.DataFrame(H.view(float), columns=["re0", "im0", "re1", "im1"]).sort_index(axis=1)
    assert_array_equal(read(frame, complex_axis=1), H)


@pytest.mark.parametrize(
    "header",
    [
        "mag0,phase0,mag1,phase1",
        "Ant 0 (Mag),Ant 0 (Pha),Ant 1 (Mag),Ant 1 (Pha)",
        "S21 (dB),S21 (deg),S31 (dB),S31 (deg)",
        "|h0|,∠h0,|h1|,∠h1",
        "rssi,snr,Amp,Theta",
        "amp0,winkel0,amp1,winkel1",
    ],
)
@pytest.mark.parametrize("keys", [{}, {"complex_axis": 1}])
def test_polar_columns_are_refused_with_the_conversion(read, header, keys):
    np.savetxt("h.csv", H.view(float), delimiter=",", header=header, comments="", encoding="utf-8")
    with pytest.raises(InputError, match=CONVERSION):
        read("h.csv", **keys)


def test_polar_arrays_are_refused_with_the_conversion(read):
    magnitude, phase = abs(H), np.angle(H)
    np.savez("a.npz", H_abs=magnitude, H_ang=phase)
    np.save("records", np.rec.fromarrays([magnitude, phase], names="mag,phase"))
    Path("rows.csv").write_text("mag,1.5,2.5\nphase,0.5,0.25\n")
    table = f"{SAMPLES}/magnitude_phase.csv"
    for source in ("a.npz", "a.npz:H_*", "records.npy", "rows.csv", table, f"{table}:ant_pha"):
        with pytest.raises(InputError, match=CONVERSION) as caught:
            read(source, complex_axis=0)
        assert "VARIABLE" not in str(caught.value)
    with pytest.raises(InputError, match=CONVERSION):
        read_vector(f"{table}:ant_pha[0]", "--h-r")


def test_settings_in_names_are_not_polar_parts(read):
    parts = H.view(float).reshape(6, 2, 2)
    for number, draw in enumerate(parts):
        np.save(f"h_{number}dB_30deg", draw)
    assert_array_equal(read("h_*.npy", complex_axis=-1), H)
    np.savez("a.npz", H=parts, snr_db=np.ones(6), angle=np.ones(6))
    with pytest.raises(InputError, match=r"several variables.*VARIABLE\.$"):
        read("a.npz")


def test_a_link_may_be_an_angle():
    np.savetxt("a.csv", H.real, delimiter=",", header="angle0,angle1", comments="")
    with open_pairs(H, H, antenna_axis=-1, missing="error", links={"angle": "a.csv"}) as pairs:
        assert_array_equal(pairs.read_links(0, 6)["angle"], H.real)
