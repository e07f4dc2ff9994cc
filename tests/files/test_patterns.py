from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from mcsec.channels.own import open_pairs
from mcsec.errors import InputError, McsecWarning
from mcsec.files.address import anchor


@pytest.mark.parametrize("kept_entries", [0, 30, 10**6])
def test_files_stack_in_natural_order(read, channels, monkeypatch, small_batches, kept_entries):
    monkeypatch.setattr("mcsec.files.opening._KEPT_ENTRIES", kept_entries)
    h = channels(12, 4, 3)
    for number, packet in enumerate(h):
        Path(f"run{number // 6}").mkdir(exist_ok=True)
        scipy.io.savemat(f"run{number // 6}/h{number}.mat", {"H": packet, "G": packet.T})
    Path("run0/._h1.mat").write_text("left by macOS")
    assert_array_equal(read("run*/*h*.mat:H"), h.reshape(-1, 3))
    assert_array_equal(read("run*/*h*.mat:H[::-2, [3, 0], 1]", 0), h[::-2, [3, 0], 1].T)


def test_special_characters_in_real_names(read, channels, tmp_path):
    h = channels(3, 2)
    for folder, sign in (("a*[1]:x", 1), ("ab[1]:x", -1)):
        Path(folder).mkdir()
        for number in range(3):
            np.save(f"{folder}/h{number}.npy", sign * h[number])
    assert_array_equal(read(anchor("h*.npy[1:]", tmp_path / "a*[1]:x")), h[1:])
    assert_array_equal(read("a*[1]:x/h0.npy"), h[:1])
    np.save("a*[1]:x/h*.npy", 2 * h)
    assert_array_equal(read("a*[1]:x/h*.npy[1:]"), 2 * h[1:])


def test_variables_with_parts_links_and_fields(read, channels):
    h = channels(11, 2)
    parts = {f"H{n}_{part}": getattr(h[n], part) for n in range(11) for part in ("real", "imag")}
    np.savez("a.npz", **parts)
    scipy.io.savemat("a.mat", {f"s{n}": {"H": h[n], "old": {"H": -h[n]}} for n in range(11)})
    with h5py.File("a.h5", "w") as file:
        for n in range(10):
            file[f"at_{n}.5/H"] = h[n]
        file["elsewhere/H"] = h[10]
        file["at_10.5"] = h5py.SoftLink("/elsewhere")
    for name in ("a.npz:H*", "a.mat:s*.H", "a.h5:at_*/H", "*.npz:H*"):
        assert_array_equal(read(name), h)
    with h5py.File("a.h5", "a") as file:
        file["at_11.5"] = h5py.ExternalLink("gone.h5", "/")
    with pytest.raises(InputError, match=r"at_11\.5/H is a link"):
        read("a.h5:at_*/H")


def test_faults_name_the_file(read, channels):
    for number, h in enumerate([channels(2), [1j, np.nan], channels(3)]):
        np.save(f"h{number}.npy", h)
    for name, message in {
        "g*.npy": "no file matches",
        "h*.npy": r"\(3,\) in packet 2, such as h2.npy",
        "h*.npy[:2]": r"index \[1, 1\] \(h1.npy\)",
        "h*.npy:H": "h0.npy: the file holds one array",
    }.items():
        with pytest.raises(InputError, match=message):
            read(name)


def test_a_file_lost_from_each_link_warns(channels):
    for name in ("r1", "r2", "r4", "e1", "e3", "e4"):
        np.save(name, channels(2))
    with pytest.warns(McsecWarning, match="'2' in one where it is '3'"):
        open_pairs("r*.npy", "e*.npy", antenna_axis=-1, missing="error").close()
